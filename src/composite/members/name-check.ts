// A member enforces only its own key limits, so a new key is checked against those of the whole composite.
import type { Call, Driver } from '../../store/driver.js';
import { isDirectoryKey } from '../../store/keys.js';
import { known, presenceOf } from '../../store/outcome.js';
import { forwardTo } from '../../store/wrappers/forward.js';
import { canHold } from './member.js';

/**
 * Rejects a new file whose key fails `validate`. Existing files stay writable, and directory markers are not checked.
 */
export function withNewNamesChecked(store: Driver): Driver {
  async function admit<T>(key: string, call: Call | undefined, write: () => Promise<T>): Promise<T> {
    const fits = isDirectoryKey(key) || canHold(store, key);
    if (!fits && !known(await presenceOf(store, key, call))) store.validate(key);
    return write();
  }

  return {
    ...forwardTo(store),
    put: (key, body, options, call) => admit(key, call, () => store.put(key, body, options, call)),
    copy: (source, key, options, call) => admit(key, call, () => store.copy(source, key, options, call)),
    beginUpload: (key, options, call) => admit(key, call, () => store.beginUpload(key, options, call)),
  };
}
