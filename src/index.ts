// The library's public surface. All of it is a promise.
export type { StoreOptions } from './config/options.js';
export type { Action } from './config/policy-options.js';
export type { CodeOptions, CredentialsFunction, DriverOptions, PoolStrategy } from './config/store-spec.js';
export type { BuiltInProvider } from './drivers/index.js';
export type { ChangeListener, StoreChange, StoreEvents } from './library/changes.js';
export type { MirrorCalls, TierCalls } from './library/composites.js';
export type { ConfigOptions } from './library/config-source.js';
export type {
  AzureCredentials,
  AzureTokenCredential,
  Credentials,
  CredentialsOption,
  GcsCredentials,
  S3Credentials,
} from './library/credentials.js';
export type { StoreDefaults } from './library/defaults.js';
export type { Provider, SdkClients, StoreSettings } from './library/description.js';
export {
  hasDriver,
  registerDriver,
  type DriverFactory,
  type DriverSource,
  type RegisterOptions,
} from './library/drivers.js';
export { PartialFailure, type Failure } from './library/errors.js';
export type { FolderCalls, FolderLock, LockHolder } from './library/folders.js';
export type { UploadCalls } from './library/links.js';
export { parseLocation, type ParsedLocation } from './library/location.js';
export type { MemberHealth, MemberStats, StoreHealth } from './library/members.js';
export { mount, type MountEvents, type MountHandle, type MountOptions, type MountStatus } from './library/mount.js';
export type { ObjectStore } from './library/object-store.js';
export { listStores, openStore, type OpenOptions } from './library/open.js';
export type { Settings } from './library/settings.js';
export type { TrashCalls, TrashItem } from './library/trash.js';
export type {
  MirrorSource,
  PlainSource,
  PoolSource,
  SdkOptions,
  SourceObject,
  SourceOptions,
  StoreSource,
  TieredSource,
} from './library/store-sources.js';
export type * from './library/types.js';
export type { ObjectStat } from './objects/details.js';
export type { LinkedPlan, PutLink, UploadPart, UploadPlan } from './objects/linked-uploads.js';
export { contentDisposition } from './objects/links.js';
export type { MirrorDifference, MirrorReport } from './objects/mirror.js';
export { generateKey, isSafeKey, isSafeName, normalizeName, type KeySettings } from './objects/names.js';
export type { TierSummary } from './objects/tiers.js';
export type { AccessRequest, Authorize } from './policy/index.js';
export type { Checksum, ChecksumAlgorithm } from './store/checksum.js';
export { contentTypeOf } from './store/content-type.js';
export type { Acl, Capabilities, Driver } from './store/driver.js';
/** The types of the `Driver` contract, some of whose names the library's own options have too. */
export type * as driver from './store/driver.js';
export { isStoreError, StoreError, type StoreErrorKind } from './store/errors.js';
export { NotSignedIn } from './store/guard.js';
export type { Log } from './support/log.js';
