import type { Values } from '../../config/table.js';
import { matcherOf } from '../../objects/search.js';
import { matchesNothing, pagesOf, select } from '../../objects/selection.js';
import { longLine, recordOf } from './entries.js';
import type { FIND_OPTIONS } from './options.js';
import type { Session } from './session.js';

type Options = Values<typeof FIND_OPTIONS>;

export function find(session: Session, { path }: { path: string }, options: Options): Promise<void> {
  return session.forEach([path], 'read', async (at) => {
    const selection = await select(at.store.driver, at.key, true, session.call);
    const onFailed = (key: string, error: unknown) => session.failed(at.show(key), error);
    const matching = matcherOf(at.store.driver, options, onFailed, session.call);
    let seen = 0;
    for await (const { entries } of pagesOf(at.store.driver, selection, session.call)) {
      seen += entries.length;
      for (const file of await matching(entries)) {
        session.print(recordOf(at, file), options.long ? longLine(file, at.show(file.key)) : at.show(file.key));
      }
    }
    if (seen === 0 && selection.kind === 'glob') throw matchesNothing();
  });
}
