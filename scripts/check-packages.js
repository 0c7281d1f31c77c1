// Exits with 0 if node_modules holds what the lockfile asks for.
import { readFileSync } from 'node:fs';

const packagesIn = (path) => JSON.parse(readFileSync(new URL(`../${path}`, import.meta.url), 'utf8')).packages;

function areCurrent() {
  const installed = packagesIn('node_modules/.package-lock.json');
  return Object.entries(packagesIn('package-lock.json')).every(
    ([path, { version, optional }]) => path === '' || optional || installed[path]?.version === version,
  );
}

try {
  process.exitCode = areCurrent() ? 0 : 1;
} catch {
  process.exitCode = 1;
}
