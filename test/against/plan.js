// What run.js hands to its tests. Importing this file makes each test skip once a stop is asked for.
import { beforeEach } from 'vitest';
import { importPlugins } from '../../dist/config/plugins.js';
import { WorkDirectory } from './work-directory.js';

export const { spec, flags, plugins, workPath } = JSON.parse(process.env.TEST_AGAINST);
export const work = new WorkDirectory(workPath);

await importPlugins(plugins);
beforeEach(({ skip }) => skip(work.isStopping, 'interrupted'));
