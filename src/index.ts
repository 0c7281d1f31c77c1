// The library's public surface. All of it is a promise, so it is small on purpose.
export { registerDriver, type DriverFactory, type DriverSource } from './library/drivers.js';
export { PartialFailure } from './library/errors.js';
export { mount, type MountEvents, type MountHandle, type MountOptions, type MountStatus } from './library/mount.js';
export type { ObjectStore } from './library/object-store.js';
export { listStores, openStore, type OpenOptions } from './library/open.js';
export type * from './library/types.js';
export type { ObjectStat } from './objects/details.js';
export type { Capabilities, Driver } from './store/driver.js';
export { StoreError, type StoreErrorKind } from './store/errors.js';
