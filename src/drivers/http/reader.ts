// Reads a range of one version of a file, from the mirror that has that version.
import type { ByteRange, Call, ObjectRef, Sink } from '../../store/driver.js';
import { StoreError } from '../../store/errors.js';
import { ENOUGH, extentOf, holdsContent, rangeHeader, readRange, type ReplyHead } from '../exchange.js';
import type { Mirrors, Sighting } from './mirrors.js';
import { conditionFor, failure, shown, type Site, versionOf } from './site.js';

const MAX_MIRRORS_TRIED = 16;

/** A reply that gave the sink nothing. */
interface Miss {
  at: URL;
  error: StoreError;
}

type Attempt = (url: URL) => Promise<Miss | undefined>;

export class Reader {
  constructor(
    private readonly site: Site,
    private readonly mirrors: Mirrors,
  ) {}

  async read(url: URL, object: ObjectRef, range: ByteRange, sink: Sink, call?: Call): Promise<void> {
    const attempt: Attempt = (start) => this.attempt(start, object, range, sink, call);
    const tried = new Set<string>();
    for (;;) {
      const mirror = this.mirrors.find(url, object.version);
      if (mirror?.isOneOfMany && (await this.readsFrom(mirror, url, attempt))) return;
      const miss = await attempt(url);
      if (!miss) return;
      const isElsewhere = mirror !== undefined && shown(miss.at) !== shown(mirror.at);
      const isOtherMirror = miss.at.href !== url.href && (isElsewhere || miss.error.kind === 'precondition');
      if (!isOtherMirror || tried.has(shown(miss.at)) || tried.size === MAX_MIRRORS_TRIED) throw miss.error;
      // Go to our own mirror if we know its address, or else ask again until its turn comes.
      tried.add(shown(miss.at));
      if (mirror) mirror.isOneOfMany = true;
    }
  }

  private async readsFrom(mirror: Sighting, url: URL, attempt: Attempt): Promise<boolean> {
    try {
      const miss = await attempt(mirror.at);
      if (miss?.error.retryable) throw miss.error;
      // Its file has changed, or its address was signed and has expired.
      if (miss) this.mirrors.forget(url, mirror);
      mirror.isFailing = false;
      return !miss;
    } catch (error) {
      mirror.isFailing = true;
      throw error;
    }
  }

  private async attempt(url: URL, object: ObjectRef, range: ByteRange, sink: Sink, call?: Call) {
    const headers = { range: rangeHeader(range), ...conditionFor(object.version) };
    const isWanted = (head: ReplyHead) =>
      holdsContent(head) && versionOf(head, extentOf(head).size ?? object.size) === object.version;
    let miss: Miss | undefined;
    await readRange(object, range, sink, call, {
      send: async (receive) => {
        const answer = await this.site.request({ method: 'GET', url, headers, call, receive });
        if (isWanted(answer)) return;
        const changed = holdsContent(answer) && new StoreError('precondition', `${shown(url)} has changed`);
        miss = { at: answer.url, error: changed || failure(answer, url) };
        throw miss.error;
      },
      verify(head) {
        if (!isWanted(head)) throw ENOUGH;
      },
    }).catch((error: unknown) => {
      if (error !== miss?.error) throw error;
    });
    return miss;
  }
}
