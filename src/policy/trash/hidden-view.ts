// A driver that lists only the reserved prefix, and allows only deletion there.
import type { Driver } from '../../store/driver.js';
import { notFound, StoreError } from '../../store/errors.js';
import { isReserved, RESERVED_PREFIX, TRASH_PREFIX } from '../../store/formats/reserved.js';
import { directoryOf } from '../../store/keys.js';
import { withAccessFilter } from '../access-filter.js';
import type { Rules } from '../rules.js';

/** The path whose rules hold for a reserved key: that of the file for a copy in the trash, and else that of the root. */
function pathBehind(key: string): string {
  const root = key.slice(0, `/${key}`.indexOf(`/${RESERVED_PREFIX}`));
  if (!key.startsWith(root + TRASH_PREFIX)) return root;
  return root + directoryOf(key.slice(root.length + TRASH_PREFIX.length)).slice(0, -1);
}

export function hiddenView(store: Driver, rules: Rules): Driver {
  return withAccessFilter(store, {
    shows: isReserved,
    admitHead(key) {
      if (!isReserved(key)) throw notFound(key);
    },
    async admit(action, key) {
      if (action !== 'delete' || !isReserved(key)) throw new StoreError('denied', `may not ${action} "${key}" here`);
      const objection = await rules.judge(action, pathBehind(key));
      if (objection) throw objection;
    },
  });
}
