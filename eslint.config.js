import js from '@eslint/js';
import reactHooks from 'eslint-plugin-react-hooks';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { importsRule } from './scripts/lint-imports.js';

export default defineConfig(
  { ignores: ['**/dist', '.tools'] },
  js.configs.recommended,
  {
    files: ['src/**/*.{ts,tsx}'],
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { imports: importsRule } } },
    rules: {
      'local/imports': 'error',
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/switch-exhaustiveness-check': ['error', { considerDefaultExhaustiveForUnions: true }],
    },
  },
  {
    files: ['src/**/*.{ts,tsx}'],
    // The library's classes reach JavaScript callers, from whom only `#` hides anything.
    ignores: ['src/library/**', 'src/web/client/**'],
    rules: {
      'no-restricted-syntax': ['error', { selector: 'PrivateIdentifier.key', message: 'Use `private`, not `#`.' }],
    },
  },
  {
    files: ['src/web/{react,app}/**/*.{ts,tsx}'],
    plugins: { 'react-hooks': reactHooks },
    rules: { 'react-hooks/rules-of-hooks': 'error', 'react-hooks/exhaustive-deps': 'error' },
  },
  {
    files: ['test/**', 'examples/**', 'src/library/contract/*.js', 'scripts/**/*.{js,mjs}', '*.{js,ts}'].map((glob) => [
      glob,
      '**/*.{js,jsx,mjs,ts}',
    ]),
    extends: [ts.configs.recommended],
    rules: { 'no-undef': 'off' },
  },
  {
    // ESLint takes in a file with no extension only if a pattern names it.
    files: ['bin/bucketmount', 'bin/*.js'],
    languageOptions: {
      sourceType: 'commonjs',
      globals: { __dirname: false, Buffer: false, console: false, process: false, setTimeout: false },
    },
  },
);
