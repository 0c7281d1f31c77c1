import { branchesOf, type Branch } from '../../objects/tree.js';

function* linesOf<T>({ children }: Branch<T>, indent: string): Generator<{ line: string; item?: T }> {
  let left = children.size;
  for (const [name, branch] of children) {
    const isLast = --left === 0;
    yield { line: `${indent}${isLast ? '└── ' : '├── '}${name}`, item: branch.item };
    yield* linesOf(branch, indent + (isLast ? '    ' : '│   '));
  }
}

/** Draws paths as `tree` does, in the order in which they come. A directory that is only implied has no item. */
export function drawTree<T>(items: T[], pathOf: (item: T) => string): Generator<{ line: string; item?: T }> {
  return linesOf(branchesOf(items, pathOf), '');
}
