import { ignore } from '../support/promises.js';

const LONGEST_WAIT = 2000;

/** Waits for a request that only makes an answer fresher. In an outage the caller goes on with what it knows. */
export async function briefly(work: Promise<unknown>, time = LONGEST_WAIT): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work.catch(ignore), new Promise((wake) => (timer = setTimeout(wake, time)))]);
  clearTimeout(timer);
}
