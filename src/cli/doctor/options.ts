import { MOUNT_OPTIONS } from '../../config/options.js';
import type { OptionTable, Values } from '../../config/table.js';
import { toggle } from '../../config/values.js';

export const OWN_OPTIONS = {
  write: {
    kind: toggle,
    default: 'off',
    summary: 'Also write a few small objects to the bucket and delete them, to see what it supports',
  },
  json: { kind: toggle, default: 'off', summary: 'Print the findings as JSON' },
} satisfies OptionTable;

/** Those of a mount that decide whether it can start. */
const { allowOther, cacheDir, diskCache, fuse } = MOUNT_OPTIONS;
export const HOST_OPTIONS = { allowOther, cacheDir, diskCache, fuse };

export const DOCTOR_OPTIONS = { ...OWN_OPTIONS, ...HOST_OPTIONS };
export type DoctorOptions = Values<typeof DOCTOR_OPTIONS>;
