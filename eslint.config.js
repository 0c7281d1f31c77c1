import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

// Top to bottom. A folder may import only from those after it.
const LAYERS = ['cli', 'library', 'daemon', 'fuse', 'objects', 'vfs', 'cache', 'upload', 'store', 'config', 'support'];
const PROVIDER_FREE = ['fuse', 'objects', 'vfs', 'cache', 'upload'];

function importRule(layer, depth) {
  const patterns = LAYERS.slice(0, depth).map((above) => ({
    regex: `^(\\.\\./)+${above}/`,
    message: `Imports go downwards only: ${layer} lies below ${above}.`,
  }));
  if (PROVIDER_FREE.includes(layer)) {
    patterns.push({
      regex: '/drivers/(?!local/)|^@(aws-sdk|smithy|google-cloud|azure)/',
      message: `${layer} knows no provider: go through the Driver interface.`,
    });
  }
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', '.tools'] },
  js.configs.recommended,
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  LAYERS.map(importRule),
  {
    files: ['test/**', 'src/library/contract/*.js', 'scripts/**/*.{js,mjs}', '*.{js,ts}'].map((glob) => [
      glob,
      '**/*.{js,mjs,ts}',
    ]),
    extends: [ts.configs.recommended],
    rules: { 'no-undef': 'off' },
  },
  {
    // ESLint takes in a file with no extension only if a pattern names it.
    files: ['bin/bucketmount'],
    languageOptions: { sourceType: 'commonjs', globals: { __dirname: false, console: false, process: false } },
  },
);
