// The files that a job works on, as plain data that can be sent to another process:
// `{ root, files, size, perDirectory, branches }`. `branches` gives the subdirectories at each level of a deep tree.
// Without it or `perDirectory`, the files lie directly in the root.
import { Pattern } from '../../test/support/model-s3/content.js';

const numbered = (letter, number, digits) => letter + String(number).padStart(digits, '0');

function directoryNumbered(number, [count, ...above] = [Infinity]) {
  const parent = above.length > 0 ? directoryNumbered(Math.floor(number / count), above) : '';
  return `${parent}${numbered('d', number % count, 4)}/`;
}

/** In the order of a listing. */
export function* keysOf({ root, files, perDirectory, branches }) {
  for (let i = 0; i < files; i++) {
    const directory = perDirectory ? directoryNumbered(Math.floor(i / perDirectory), branches) : '';
    yield `${root}/${directory}${numbered('f', i, 7)}`;
  }
}

/** Each file's key and bytes. A tree that was moved names the root that it came from in `origin`. */
export function* filesOf(tree) {
  const { root, origin = root, size } = tree;
  for (const key of keysOf(tree)) yield { key, content: new Pattern(origin + key.slice(root.length), size) };
}

export const firstKey = (tree) => keysOf(tree).next().value;
