// Makes V8's optimiser do less in a process that keeps running. Before Node 24 there is no quicker tier, and a burst of
// small files spends more CPU time in the optimiser than in the code that it compiles.

/** V8 refuses cached code that was made under other flags, Node's own included, so start-up comes first. */
const DELAY = 250;

const NODE = parseInt(process.versions.node);
/** How much bytecode a function runs before it is optimised, by default. Later versions of V8 have no such flag. */
const BUDGET = NODE === 20 ? 66 * 1024 : undefined;

function setTuned(on) {
  const { setFlagsFromString } = require('node:v8');
  setFlagsFromString(on ? '--no-turbo-inlining' : '--turbo-inlining');
  if (BUDGET) setFlagsFromString(`--interrupt-budget=${on ? 4 * BUDGET : BUDGET}`);
}

let isTuned = false;

exports.tuneSoon = function tuneSoon() {
  if (NODE >= 24) return;
  setTimeout(() => {
    setTuned(true);
    isTuned = true;
  }, DELAY).unref();
};

/** For work that reads or writes cached code. */
exports.withUsualFlags = function withUsualFlags(work) {
  if (!isTuned) return work();
  setTuned(false);
  try {
    return work();
  } finally {
    setTuned(true);
  }
};
