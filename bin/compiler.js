// Turns off inlining in V8's optimiser for a process that keeps running. Before Node 24 there is no quicker tier, and a
// burst of small files spends more CPU time in the optimiser than in the code that it compiles.

/** V8 refuses cached code that was made under other flags, Node's own included, so start-up comes first. */
const DELAY = 250;

const setInlining = (on) => require('node:v8').setFlagsFromString(on ? '--turbo-inlining' : '--no-turbo-inlining');

let isTuned = false;

exports.tuneSoon = function tuneSoon() {
  if (parseInt(process.versions.node) >= 24) return;
  setTimeout(() => {
    setInlining(false);
    isTuned = true;
  }, DELAY).unref();
};

/** For work that reads or writes cached code. */
exports.withUsualFlags = function withUsualFlags(work) {
  if (!isTuned) return work();
  setInlining(true);
  try {
    return work();
  } finally {
    setInlining(false);
  }
};
