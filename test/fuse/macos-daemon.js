// Mounts a source with the native front end, as macOS would see it. Takes the source, its endpoint and two directories.
import { join } from 'node:path';
import { MOUNT_OPTIONS } from '../../dist/config/options.js';
import { withDefaults } from '../../dist/config/table.js';
import { loadFrontEnd } from '../../dist/fuse/index.js';
import { MACOS } from '../../dist/fuse/platform/macos.js';
import { openStore } from '../../dist/open/index.js';
import { openVolume } from '../../dist/vfs/index.js';

const [url, endpoint, directory, home] = process.argv.slice(2);
const log = { debug() {}, info() {}, warn: console.error, error: console.error };
const settings = { ...withDefaults(MOUNT_OPTIONS, { metadataTtl: 0 }), cacheDir: home, stateDir: join(home, 'state') };

const store = await openStore(url, { endpoint }, { log, timeout: settings.timeout });
const volume = await openVolume(store.driver, settings, log);
const frontEnd = await loadFrontEnd('native');
await frontEnd(MACOS.adapt(volume.fs), { directory, label: url, readOnly: false, allowOther: false, log });
console.log('mounted');
