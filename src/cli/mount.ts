import { Config, mountOverrides, type MountTarget } from '../config/config.js';
import { OPTION_GROUPS } from '../config/options.js';
import { isUrl } from '../config/query.js';
import type { Assignment } from '../config/table.js';
import { launchDaemon } from '../daemon/launch.js';
import { planMount, type MountPlan } from '../daemon/plan.js';
import { warningOfHiddenFiles } from '../fuse/mount-point.js';
import { UserError } from '../support/user-error.js';
import type { Command } from './command.js';
import { usageError } from './flags.js';
import { complain, say } from './output.js';

async function start(plan: MountPlan): Promise<number> {
  if (plan.options.foreground || !plan.logFile) {
    const [{ runDaemon }, { notifyReady }] = await Promise.all([
      import('../daemon/run.js'),
      import('../daemon/notify.js'),
    ]);
    return runDaemon(plan, notifyReady);
  }
  const warning = await warningOfHiddenFiles(plan.directory);
  const { label, pid } = await launchDaemon(plan, plan.logFile);
  if (warning) complain(`Warning: ${warning}`);
  say(`Mounted ${label} on ${plan.directory} (pid ${pid}, log ${plan.logFile})`);
  return 0;
}

function refuseSharedPaths(plans: Map<string, MountPlan>): void {
  const names = new Map<string, string>();
  for (const [name, { directory }] of plans) {
    const other = names.get(directory);
    if (other)
      throw new UserError(`The mounts ${other} and ${name} have the same path, ${directory}. Name one of them`);
    names.set(directory, name);
  }
}

/** Invalid settings for one mount stop them all. An unreachable store fails only its own mount. */
async function mountNamed(config: Config, names: string[], flags: Assignment[]): Promise<number> {
  const overrides = mountOverrides(flags);
  const plans = new Map(names.map((name) => [name, planMount(config, { name }, overrides)]));
  if (plans.size > 1 && [...plans.values()].some(({ options }) => options.foreground)) {
    throw new UserError(`--foreground serves one mount. Name one of ${names.join(', ')}`);
  }
  refuseSharedPaths(plans);
  let code = 0;
  for (const [name, plan] of plans) {
    try {
      code = Math.max(code, await start(plan));
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      complain(`${name}: ${error.message}`);
      code = 1;
    }
  }
  return code;
}

export const mountCommand: Command<'source' | 'dir'> = {
  name: 'mount',
  summary:
    'Mount a bucket, and return once it answers. The word "mount" may be left out. ' +
    '"mount [NAME...]" mounts those of the config file',
  operands: {
    source:
      's3://bucket/prefix, or gs://, az://, r2://, b2://, minio://, https://, local://dir, mem://, ' +
      'or a store of the config file as NAME or NAME:path',
    dir: 'The directory to mount it on',
  },
  options: OPTION_GROUPS,

  async run({ source, dir }, flags, common) {
    if (isUrl(dir)) throw usageError('DIR is a URL', mountCommand);
    const config = new Config(common);
    const areNames = source !== dir && [source, dir].every((word) => config.mountNames.includes(word));
    if (areNames || (config.mountNames.includes(source) && !config.hasStore(source))) {
      return mountNamed(config, [source, dir], flags);
    }
    const target: MountTarget = { source, path: dir, base: process.cwd() };
    return start(planMount(config, target, mountOverrides(flags)));
  },
};

/** The form of `mount` that takes names from the config file: any number of operands other than two. */
export const mountNamedCommand: Command<'names...?'> = {
  ...mountCommand,
  operands: { 'names...?': 'Tables of [mounts] in the config file; all of them if none is named' },

  async run({ names }, flags, common) {
    const config = new Config(common);
    if (names.some((word) => /[:/]/.test(word))) {
      throw usageError(`Too ${names.length > 2 ? 'many' : 'few'} arguments`, mountCommand);
    }
    if (config.mountNames.length === 0) {
      const lack = config.path ? `${config.path} has no [mounts.NAME]` : 'there is no config file';
      throw usageError(`Give a source and a directory, since ${lack}`, mountCommand);
    }
    return mountNamed(config, names.length > 0 ? names : config.mountNames, flags);
  },
};
