// A store as the file system sees one on a bad day, above the retries: slow, and unsure of what it did.
import { StoreError } from '../../../src/store/errors.js';
import { forwardTo } from '../../../src/store/wrappers/forward.js';

const READS = ['head', 'list', 'read'];
const WRITES = ['put', 'copy', 'delete', 'putPart', 'copyPart', 'completeUpload'];
const LONGEST_DELAY = 60;

/** While `clock.paused`, reads take no time. */
export function roughStore(inner, random, faultRate, clock) {
  const store = forwardTo(inner);

  async function travel(signal) {
    await new Promise((arrive) => setTimeout(arrive, random() * LONGEST_DELAY));
    if (signal?.aborted) throw new StoreError('aborted', 'the call was cancelled');
  }

  const roughen = (name, rate) => {
    store[name] = async (...args) => {
      if (clock.paused && READS.includes(name)) return inner[name](...args);
      const signal = args.at(-1)?.signal;
      const fault = random() < rate ? ['lost', 'unanswered', 'repeated'][Math.floor(random() * 3)] : undefined;
      await travel(signal);
      if (fault === 'lost') throw new StoreError('timeout', 'the request was lost');
      if (fault === 'repeated') await inner[name](...args);
      const result = await inner[name](...args);
      await travel(signal);
      if (fault === 'unanswered') throw new StoreError('timeout', 'the reply was lost');
      return result;
    };
  };
  for (const name of READS) roughen(name, 0);
  for (const name of WRITES) roughen(name, faultRate);
  return store;
}
