import { createReadStream, statSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Values } from '../../config/table.js';
import type { CopySettings } from '../../objects/copy/copier.js';
import { copyStream } from '../../objects/copy/object.js';
import { TreeCopy } from '../../objects/copy/tree.js';
import { Filter } from '../../objects/filter.js';
import { symlinksFor } from '../../objects/local-path.js';
import { detailsFor } from '../../objects/details.js';
import type { Location } from '../../objects/location.js';
import type { Report } from '../../objects/report.js';
import { isStoreError } from '../../store/errors.js';
import { directoryOf, isDirectoryKey } from '../../store/keys.js';
import { UserError } from '../../support/user-error.js';
import { filesAt, writeOut } from './cat.js';
import type { COPY_OPTIONS, WRITE_OPTIONS } from './options.js';
import { withReport } from './progress.js';
import type { Session } from './session.js';

type Options = Values<typeof COPY_OPTIONS>;

interface Operands {
  sources: string[];
  destination: string;
}

/** Ctrl-C also kills the process that feeds our input. Wait this long for SIGINT before taking EOF as genuine. */
const SIGNAL_GRACE = 10;

export function settingsOf(options: Values<typeof WRITE_OPTIONS>) {
  const { contentType, cacheControl, contentDisposition, metadata, ...others } = options;
  const settings = {
    ...others,
    headers: { contentType, cacheControl, contentDisposition },
    metadata: Object.fromEntries(metadata ?? []),
  };
  // Validate the headers up front, so that a bad one is reported once and not for every file.
  detailsFor('', settings);
  return settings;
}

/** Standard input, or a pipe such as that of `<(command)`. */
function isStream(typed: string): boolean {
  try {
    return typed === '-' || typed === '/dev/stdin' || statSync(typed).isFIFO();
  } catch {
    return false;
  }
}

async function copyFromStream(session: Session, typed: string, to: Location, settings: CopySettings, report: Report) {
  if (isDirectoryKey(to.key)) throw new UserError('A stream has no name of its own: give the destination one');
  const outcome = { path: typed, to: to.show(to.key), size: 0 };
  async function* counted(): AsyncGenerator<Buffer> {
    const stream: Readable = ['-', '/dev/stdin'].includes(typed) ? process.stdin : createReadStream(typed);
    for await (const chunk of stream as AsyncIterable<Buffer>) {
      outcome.size += chunk.length;
      report.advance(chunk.length);
      yield chunk;
    }
    await sleep(SIGNAL_GRACE);
  }
  report.expect(0);
  try {
    if (!settings.dryRun) await copyStream(session.transfers, counted(), to, settings, session.call);
    report.done({ action: 'copied', ...outcome });
  } catch (error) {
    if (settings.expect === null && isStoreError(error, 'precondition')) report.done({ action: 'skipped', ...outcome });
    else report.failed(outcome.to, error);
  }
}

function copyToOutput(session: Session, sources: string[], options: Options, move: boolean): Promise<void> {
  if (options.dryRun) throw new UserError('--dry-run needs a destination other than standard output');
  const filter = new Filter(options);
  return session.forEach(sources, move ? 'remove' : 'read', async (at) => {
    for await (const object of filesAt(session, at)) {
      if (!filter.takes(object.key.slice(directoryOf(at.key.replace(/[*?[{].*/s, '')).length))) continue;
      await writeOut(session, at, object);
      if (!move) continue;
      const failures = await at.store.driver.delete([{ key: object.key, version: object.version }], session.call);
      for (const [key, error] of failures) session.failed(at.show(key), error);
    }
  });
}

async function copy(session: Session, { sources, destination }: Operands, options: Options, move: boolean) {
  const { noClobber, ifMatch, recursive, archive, verbose, dryRun } = options;
  if (noClobber && ifMatch) throw new UserError('--if-match replaces a file, which --no-clobber forbids: give one');
  const expect = noClobber ? null : ifMatch;
  const settings = { ...settingsOf(options), expect, move, recursive: Boolean(recursive || archive) };
  const stream = sources.find(isStream);
  if (stream !== undefined && (sources.length > 1 || destination === '-')) {
    throw new UserError('A stream must be the only source, and must go to a file');
  }
  if (destination === '-') return copyToOutput(session, sources, options, move);

  const symlinks = symlinksFor(settings);
  const links = { symlinks, asLink: move || symlinks === 'keep' };
  const from = stream === undefined ? await session.locateAll(sources, move ? 'remove' : 'read', links) : [];
  const to = await session.locator.locate(destination, 'write');
  await withReport(session, { verbose, dryRun }, (report) =>
    stream === undefined
      ? new TreeCopy(session.transfers, to, settings, report, session.call).run(from)
      : copyFromStream(session, stream, to, settings, report),
  );
}

export const cp = (session: Session, operands: Operands, options: Options) => copy(session, operands, options, false);
export const mv = (session: Session, operands: Operands, options: Options) => copy(session, operands, options, true);
