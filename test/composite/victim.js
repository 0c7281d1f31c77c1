// Does one thing to a layered store, and kills itself with SIGKILL at a chosen step. It takes its orders as JSON.
import { openStore } from '../../dist/open/index.js';
import { forwardTo } from '../../dist/store/wrappers/forward.js';

const { type, members, directory, action, step, everyCall } = JSON.parse(process.argv[2]);
const WRITES = ['put', 'copy', 'delete', 'beginUpload', 'putPart', 'completeUpload'];
const log = { debug() {}, info() {}, warn() {}, error() {} };
const settings = { name: 'media', log, height: 1, timeout: 60_000, memberTimeout: 30_000 };
let steps = 0;

function mayDie() {
  if (steps++ === step) process.kill(process.pid, 'SIGKILL');
}

async function openMortal({ url, options }) {
  const { driver: inner } = await openStore(url, options, settings);
  const driver = forwardTo(inner);
  for (const name of everyCall ? [...WRITES, 'head', 'list', 'read'] : WRITES) {
    driver[name] = async (...args) => {
      // A move keeps nothing but what is in the buckets, so just after one call is the same as just before the next.
      if (type === 'mirror') mayDie();
      const result = await inner[name](...args);
      mayDie();
      return result;
    };
  }
  return { name: url, driver };
}

const [first, second] = await Promise.all(members.map(openMortal));
if (type === 'tiered') {
  const { createTiers } = await import('../../dist/composite/tiers/index.js');
  const { sweeper } = createTiers(
    { hot: first, cold: second },
    { ...settings, hotFor: 0, overlap: 60_000, wait: async () => {} },
  );
  await sweeper.move('d/file', { to: action }, ({ outcome }) => console.log(outcome));
} else {
  const { createMirror } = await import('../../dist/composite/mirror/index.js');
  const { driver, settle } = createMirror({ primary: first, backup: second }, { ...settings, directory });
  if (action === 'delete') await driver.delete([{ key: 'd/file' }]);
  else await driver.put('d/file', [Buffer.from('newer')], { details: { headers: {}, metadata: {} } });
  console.log('acknowledged');
  await settle();
}
process.exit(0);
