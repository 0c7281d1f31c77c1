// Measures clock skew from a reply's Date header. No credentials are sent, since error replies have a Date too.
import { createClient, exchange } from '../../drivers/exchange.js';
import type { StoreOptions } from '../../store/provider.js';
import { failed, ok, skipped, warning, type Verdict } from './finding.js';

const TIMEOUT = 5000;
/** In seconds. Beyond the first, files get wrong times; beyond the second, S3 and Azure refuse a signature. */
const NOTICEABLE_SKEW = 30;
const REFUSED_SKEW = 15 * 60;
const REMEDY = 'Set the clock, and keep it set with NTP, as "timedatectl set-ntp true" does';

/** Seconds by which our clock is ahead, beyond what the round trip and Date's one-second resolution explain. */
async function measureSkew(url: URL, options: StoreOptions): Promise<number | undefined> {
  const client = createClient(url.origin, options);
  try {
    const sent = Date.now();
    const call = { signal: AbortSignal.timeout(TIMEOUT) };
    const { headers } = await exchange(client, { url, method: 'HEAD', headers: {}, call });
    // An HTTP cache repeats the original reply's Date, so add its Age.
    const theirs = Date.parse(headers.get('date') ?? '') + 1000 * (Number(headers.get('age')) || 0);
    if (Number.isNaN(theirs)) return undefined;
    return Math.round((Math.max(0, sent - theirs - 1000) - Math.max(0, theirs - Date.now())) / 1000);
  } catch {
    return undefined;
  } finally {
    client.close();
  }
}

export async function examineClock(address: string | undefined, options: StoreOptions): Promise<Verdict> {
  if (!address || !/^https?:/.test(address)) return skipped('The store has no clock of its own');
  const skew = await measureSkew(new URL(address), options);
  if (skew === undefined) return skipped('The store did not tell its time');

  const size = Math.abs(skew);
  if (size === 0) return ok("This machine's clock agrees with the store's");
  const amount = size < 120 ? `${size} s` : `${Math.round(size / 60)} min`;
  const detail = `This machine's clock is ${amount} ${skew > 0 ? 'ahead of' : 'behind'} the store's`;
  if (size >= REFUSED_SKEW) return failed(detail, REMEDY);
  return size >= NOTICEABLE_SKEW ? warning(detail, REMEDY) : ok(detail);
}
