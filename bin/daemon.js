// What src/daemon/launch.ts forks.
require('./load.js').load('daemon.cjs');
