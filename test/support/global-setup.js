// Runs once for a whole vitest run: brings dist/ up to date, and sees to it that the test servers get stopped.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { bundle } from '../../scripts/bundle.js';

const ROOT = join(import.meta.dirname, '../..');

/**
 * Tests that run bin/bucketmount need dist/. Only changed files are compiled, and types are left to `tsc`. A test that
 * needs dist/web/ calls `buildWeb` itself.
 */
async function build() {
  const modified = (path) => fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  for (const file of fs.readdirSync(join(ROOT, 'src'), { recursive: true })) {
    const [source, output] = [join(ROOT, 'src', file), join(ROOT, 'dist', file.replace(/ts$/, 'js'))];
    if (!/^(?!web\/).*(?<!\.d)\.ts$/.test(file) || modified(output) > modified(source)) continue;
    const { default: ts } = await import('typescript');
    const compilerOptions = { target: 'es2023', module: 'esnext', verbatimModuleSyntax: true };
    fs.mkdirSync(dirname(output), { recursive: true });
    fs.writeFileSync(output, ts.transpileModule(fs.readFileSync(source, 'utf8'), { compilerOptions }).outputText);
  }
  fs.cpSync(join(ROOT, 'src/library/contract'), join(ROOT, 'dist/library/contract'), { recursive: true });
  await bundle();
}

export default async function setup() {
  // Node 20 parses these as it starts, which can take 60 ms in each of thousands of processes. No test needs them.
  delete process.env.NODE_EXTRA_CA_CERTS;
  await build();
  if (process.env.TEST_SERVERS_DIR) return undefined;

  const dir = fs.mkdtempSync(join(tmpdir(), 'bucketmount-servers-'));
  // Servers such as nginx give up root, and must still reach their files.
  fs.chmodSync(dir, 0o755);
  process.env.TEST_SERVERS_DIR = dir;
  const stopper = spawn(process.execPath, [join(import.meta.dirname, 'servers/stop.js'), dir, '--at-eof'], {
    detached: true,
    stdio: ['pipe', 'ignore', 'inherit'],
  });
  return async () => {
    stopper.stdin.end();
    await once(stopper, 'exit');
  };
}
