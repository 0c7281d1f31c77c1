// The files of a bundle: whether they are up to date, how they are written, and the licences that go with them.
import fs from 'node:fs';
import { dirname, join, relative } from 'node:path';

const LOCKFILE = join(import.meta.dirname, '../package-lock.json');
/** Written last, so its time is the bundle's. */
const LICENSES = 'LICENSES.txt';

export const filesIn = (directory) =>
  fs.readdirSync(directory, { recursive: true }).map((file) => join(directory, file));

/** Whether the bundle in `directory` was written after `inputs` and the lockfile last changed. */
export function isNewerThan(directory, inputs) {
  const modified = (path) => fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return Math.max(...[LOCKFILE, ...inputs].map(modified)) < modified(join(directory, LICENSES));
}

function licensesOf(chunks) {
  const packages = chunks.flatMap(({ moduleIds = [] }) =>
    moduleIds.flatMap((id) => /^\/.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(id)?.[0] ?? []),
  );
  const notices = [...new Set(packages)].map((directory) => {
    const read = (file) => fs.readFileSync(join(directory, file), 'utf8');
    const { name, version, license } = JSON.parse(read('package.json'));
    const files = fs.readdirSync(directory).filter((file) => /^(licen[cs]e|notice)/i.test(file));
    return [`== ${name} ${version} (${license})`, ...files.map(read)].join('\n\n');
  });
  return ['The bundle holds code from these packages.', ...[...new Set(notices)].sort()].join('\n\n');
}

/** Atomically, since another test run may be loading it. */
function write(directory, file, content) {
  const [path, temporary] = [join(directory, file), join(directory, `.${process.pid}`)];
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(temporary, content);
  fs.renameSync(temporary, path);
}

/** Writes a bundler's chunks and assets, and removes the other files that match `owned`. */
export function writeBundle(directory, output, owned) {
  for (const { fileName, code, source } of output) write(directory, fileName, code ?? source);
  for (const path of filesIn(directory)) {
    const isLeftOver = owned.test(path) && !output.some(({ fileName }) => fileName === relative(directory, path));
    if (isLeftOver) fs.rmSync(path, { force: true });
  }
  write(directory, LICENSES, licensesOf(output));
}
