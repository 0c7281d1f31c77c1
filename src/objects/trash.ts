import type { Store } from '../open/index.js';
import type { Restored, RestoreOptions } from '../policy/trash/view.js';
import type { Call } from '../store/driver.js';
import { StoreError } from '../store/errors.js';
import { markDirectories } from './directory-marks.js';

export const notInTrash = (id?: string) =>
  new StoreError('not-found', `the trash has no copy of it${id ? ` with the id ${id}` : ''}`);

/** `onRestored` is called before the directories are marked, which may fail after the files are back. */
export async function restoreFromTrash(
  store: Store,
  path: string,
  options: RestoreOptions,
  onRestored: (result: Restored) => void,
  call: Call,
): Promise<void> {
  const result = await store.policy.trash.restore(path, options, call);
  if (result.restored.length + result.failures.length === 0) throw notInTrash(options.id);
  onRestored(result);
  await markDirectories(store.driver, result.restored, call);
}
