import { loadConfig, mountOverrides, type Config } from '../../config/config.js';
import { rootDirectories } from '../../config/directories.js';
import { MOUNT_OPTIONS, type CommonOptions } from '../../config/options.js';
import type { StoreSpec } from '../../config/store-spec.js';
import { isFor, pick, readGiven, withDefaults, type Assignment } from '../../config/table.js';
import { failureOf } from '../../daemon/failure.js';
import { NO_LOG } from '../../support/log.js';
import { count, say } from '../output.js';
import { Examination, ok, verdictOn, warning, type Finding, type Verdict } from './finding.js';
import { examineHost } from './host.js';
import { DOCTOR_OPTIONS, type DoctorOptions } from './options.js';

/** Shorter than a mount's timeout, because the user is waiting. */
const TIMEOUT = 15_000;
const CORRECT_FILE = 'Correct the config file: see docs/configuration.md';
const [STATUS_WIDTH, CHECK_WIDTH] = [9, 13];

function printFinding(finding: Finding, previous: Finding | undefined): void {
  if (finding.subject !== previous?.subject) {
    if (previous) say('');
    say(finding.subject);
  }
  const status = finding.status === 'failed' ? 'FAILED' : finding.status;
  say(`  ${status.padEnd(STATUS_WIDTH)}${finding.check.padEnd(CHECK_WIDTH)}${finding.detail}`);
  if ('remedy' in finding) say(`  ${' '.repeat(STATUS_WIDTH + CHECK_WIDTH)}Remedy: ${finding.remedy}`);
}

/** An unresolvable mount is only a warning: it may use a variable that only its service sets. */
function examineConfig(config: Config): Verdict {
  if (config.path === undefined) return ok('There is no config file, and none is needed');
  try {
    for (const name of config.mountNames) config.resolveMount({ name }, {});
  } catch (error) {
    return warning(failureOf(error).message, CORRECT_FILE);
  }
  return ok(`${config.path}, with ${count(config.mountNames.length, 'mount')}`);
}

/** If `source` names a mount of the config file, that mount's options apply too. */
function resolve(config: Config, source: string | undefined, flags: Assignment[]) {
  const own = flags.filter((flag) => isFor(DOCTOR_OPTIONS, flag));
  const options = config.values(DOCTOR_OPTIONS, own);
  if (source === undefined) return { options };
  if (config.hasStore(source) || !config.mountNames.includes(source)) {
    return { options, store: config.resolveStore(source, flags) };
  }
  const overrides = mountOverrides(flags.filter((flag) => isFor(MOUNT_OPTIONS, flag)));
  const mount = config.resolveMount({ name: source }, overrides);
  return { options: { ...options, ...pick(DOCTOR_OPTIONS, mount.options) }, store: mount.store };
}

async function examineSource(spec: StoreSpec, options: DoctorOptions, report: (finding: Finding) => void) {
  const { examineStore } = await import('./store.js');
  const stateDir = options.cacheDir && rootDirectories(options.cacheDir).state;
  await examineStore(spec, { log: NO_LOG, timeout: TIMEOUT, stateDir, write: options.write, report });
}

/** Resolves to the exit code, which is 1 if a check failed. A warning does not change it. */
export async function runDoctor(source: string | undefined, flags: Assignment[], common: CommonOptions) {
  const typed = readGiven({ ...MOUNT_OPTIONS, ...DOCTOR_OPTIONS }, flags);
  let plan: { options: DoctorOptions; store?: StoreSpec } = { options: withDefaults(DOCTOR_OPTIONS, typed) };
  const findings: Finding[] = [];
  const report = (finding: Finding) => {
    if (!typed.json) printFinding(finding, findings.at(-1));
    findings.push(finding);
  };

  const host = new Examination('host', report);
  let config: Config | undefined;
  await host.run('config', CORRECT_FILE, async () => examineConfig((config = await loadConfig(common))));
  try {
    if (config) plan = resolve(config, source, flags);
  } catch (error) {
    host.note('source', verdictOn(error, 'Give a URL such as s3://bucket/prefix, or a name from the config file'));
  }
  await examineHost(host, plan.options);
  if (plan.store) await examineSource(plan.store, plan.options, report);

  const tally = (status: Finding['status']) => findings.filter((finding) => finding.status === status).length;
  const healthy = tally('failed') === 0;
  if (typed.json) process.stdout.write(`${JSON.stringify({ healthy, findings }, null, 2)}\n`);
  else
    for (const line of ['', `${count(tally('failed'), 'failure')}, ${count(tally('warning'), 'warning')}`]) say(line);
  return healthy ? 0 : 1;
}
