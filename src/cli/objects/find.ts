import type { Values } from '../../config/table.js';
import { Glob } from '../../objects/glob.js';
import type { Location } from '../../objects/location.js';
import { isObject, matchesNothing, pagesOf, select } from '../../objects/selection.js';
import { contentTypeOf } from '../../store/content-type.js';
import type { ObjectInfo } from '../../store/driver.js';
import { ifFound } from '../../store/errors.js';
import { isDirectoryKey, nameOf } from '../../store/keys.js';
import { mapConcurrently } from '../../support/concurrency.js';
import { longLine, recordOf } from './entries.js';
import type { FIND_OPTIONS } from './options.js';
import type { Session } from './session.js';

type Options = Values<typeof FIND_OPTIONS>;

const PARALLEL_HEADS = 64;

/** The filters that need only listing fields. */
function filterOf({ name, minSize = 0, maxSize = Infinity, newerThan = Infinity, olderThan = -Infinity }: Options) {
  const pattern = name === undefined ? undefined : new Glob(name);
  const now = Date.now();
  return ({ key, size, modified }: ObjectInfo) =>
    size >= minSize &&
    size <= maxSize &&
    now - modified <= newerThan &&
    now - modified > olderThan &&
    (pattern?.matches(nameOf(key)) ?? true);
}

async function ofType(session: Session, at: Location, files: ObjectInfo[], type: string): Promise<ObjectInfo[]> {
  const pattern = new Glob(type.toLowerCase());
  async function describe(file: ObjectInfo): Promise<ObjectInfo | undefined> {
    try {
      return file.details ? file : await ifFound(at.store.driver.head(file.key, session.call));
    } catch (error) {
      session.failed(at.show(file.key), error);
      return undefined;
    }
  }
  const described = (await mapConcurrently(files, PARALLEL_HEADS, describe)).flatMap((file) => file ?? []);
  return described.filter(({ key, details }) =>
    pattern.matches((details?.headers.contentType ?? contentTypeOf(key)).replace(/\s*;.*/s, '').toLowerCase()),
  );
}

export function find(session: Session, { path }: { path: string }, options: Options): Promise<void> {
  const { contentType, long } = options;
  const fits = filterOf(options);
  return session.forEach([path], 'read', async (at) => {
    const selection = await select(at.store.driver, at.key, true, session.call);
    let seen = 0;
    for await (const { entries } of pagesOf(at.store.driver, selection, session.call)) {
      seen += entries.length;
      const files = entries.filter(isObject).filter((object) => !isDirectoryKey(object.key) && fits(object));
      for (const file of contentType === undefined ? files : await ofType(session, at, files, contentType)) {
        session.print(recordOf(at, file), long ? longLine(file, at.show(file.key)) : at.show(file.key));
      }
    }
    if (seen === 0 && selection.kind === 'glob') throw matchesNothing();
  });
}
