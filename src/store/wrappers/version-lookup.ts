// Looks up a key's current version. Concurrent lookups in one directory share a listing instead of a HEAD each.
import type { Driver } from '../driver.js';
import { ifFound, unlessAborted } from '../errors.js';
import { compareKeys, directoryOf } from '../keys.js';

/** The version, or undefined if there is no such key. The answer always comes from a request sent after this call. */
export type VersionLookup = (key: string, signal?: AbortSignal) => Promise<string | undefined>;

interface Question {
  key: string;
  signal: AbortSignal | undefined;
  resolve(version: string | undefined): void;
  reject(error: unknown): void;
}

/** With fewer questions than this, a HEAD each is as cheap as a listing, and quicker. */
const MIN_QUESTIONS_PER_LISTING = 4;
/** Keys that are asked about together tend to be neighbours, so a page need not be much longer than the questions. */
const ENTRIES_PER_QUESTION = 4;
const PAGE_SIZE = { min: 100, max: 1000 };
/** How long a slow check may hold up those behind it, in milliseconds. */
const MAX_WAIT = 1000;
/** A shared listing has no caller's signal to end it. */
const LISTING_TIMEOUT = 5000;

/** A key that sorts just before this one, though not always the nearest such. */
function justBefore(key: string): string {
  const last = key.charCodeAt(key.length - 1);
  const stem = key.replace(/.$/su, '');
  return last > 0x30 && last < 0x7f ? stem + String.fromCharCode(last - 1) : stem;
}

export function createVersionLookup(driver: Driver): VersionLookup {
  /** A directory is here while a check for it is under way, with the questions that wait for the next. */
  const waiting = new Map<string, Question[]>();

  async function answerByHead(question: Question): Promise<void> {
    try {
      question.resolve((await ifFound(driver.head(question.key, { signal: question.signal })))?.version);
    } catch (error) {
      question.reject(error);
    }
  }

  /** Takes the questions in key order, and returns those that lie beyond the page. */
  async function answerFromPage(prefix: string, questions: Question[]): Promise<Question[]> {
    const start = justBefore(questions[0]?.key ?? '');
    const startAfter = start.length > prefix.length ? start : undefined;
    const limit = Math.min(Math.max(questions.length * ENTRIES_PER_QUESTION, PAGE_SIZE.min), PAGE_SIZE.max);
    const page = await driver.list({ prefix, startAfter, limit }, { signal: AbortSignal.timeout(LISTING_TIMEOUT) });
    const versions = new Map(page.objects.map(({ key, version }) => [key, version]));
    const last = page.objects.at(-1)?.key;
    const covers = (key: string) => page.cursor === undefined || (last !== undefined && compareKeys(key, last) <= 0);
    for (const question of questions) if (covers(question.key)) question.resolve(versions.get(question.key));
    return questions.filter(({ key }) => !covers(key));
  }

  async function answer(directory: string, questions: Question[]): Promise<void> {
    let open = questions.sort((a, b) => compareKeys(a.key, b.key));
    while (open.length >= MIN_QUESTIONS_PER_LISTING) {
      const asked = open;
      // If listing fails, the HEADs that follow give each caller an answer or an error of its own.
      open = await answerFromPage(directory, asked).catch(() => asked);
      if (asked.length - open.length < MIN_QUESTIONS_PER_LISTING) break;
    }
    await Promise.all(open.map(answerByHead));
  }

  async function serve(directory: string, queue: Question[]): Promise<void> {
    // Lets the questions of one batch, which arrive in one turn, gather.
    await Promise.resolve();
    while (queue.length > 0) {
      await new Promise<void>((next) => {
        const timer = setTimeout(next, MAX_WAIT);
        void answer(directory, queue.splice(0)).then(() => {
          clearTimeout(timer);
          next();
        });
      });
    }
    waiting.delete(directory);
  }

  function ask(question: Question): void {
    if (!driver.capabilities.startAfter) return void answerByHead(question);
    const directory = directoryOf(question.key);
    const queue = waiting.get(directory) ?? [];
    queue.push(question);
    if (waiting.has(directory)) return;
    waiting.set(directory, queue);
    void serve(directory, queue);
  }

  // The request may be shared, so a caller that gives up only stops waiting for it.
  return (key, signal) =>
    unlessAborted(() => new Promise((resolve, reject) => ask({ key, signal, resolve, reject })), signal);
}
