// The trees that several jobs share. `--scale` shrinks large files and large counts, and leaves small files as they are.
import { KiB, MiB } from '../units.js';

export function treesAt(scale) {
  const scaled = (amount) => Math.ceil(amount * scale);
  return {
    scaled,
    largeFile: (size) => ({ root: 'large', files: 1, size: scaled(size / MiB) * MiB }),
    smallFiles: (files, perDirectory) => ({ root: 'small', files: scaled(files), perDirectory, size: 16 * KiB }),
    dataSet: { root: 'small', files: scaled(2000), perDirectory: 100, size: 64 * KiB },
    source: { root: 'source', files: scaled(432), perDirectory: 2, branches: [6, 6, 6], size: 16 * KiB },
  };
}
