// From the service's error codes to ours. The SDK's errors hold the request, signature and all, so none is kept.
import { StoreError, type StoreErrorKind } from '../../store/errors.js';
import { kindOfStatus } from '../exchange.js';

const KIND_OF_CODE: Partial<Record<string, StoreErrorKind>> = {
  ContainerNotFound: 'no-bucket',
  ContainerBeingDeleted: 'no-bucket',
  AuthenticationFailed: 'unauthenticated',
  InvalidAuthenticationInfo: 'unauthenticated',
  KeyBasedAuthenticationNotPermitted: 'unauthenticated',
  PublicAccessNotPermitted: 'unauthenticated',
  BlobAlreadyExists: 'precondition',
  PathAlreadyExists: 'precondition',
  DirectoryIsNotEmpty: 'precondition',
  SourceConditionNotMet: 'source-changed',
  // Any other commit to the blob discards our staged blocks.
  InvalidBlockList: 'no-upload',
  BlobArchived: 'archived',
  BlobBeingRehydrated: 'archived',
  // These come as 409 or 412, but are not version conflicts.
  LeaseIdMissing: 'denied',
  SnapshotsPresent: 'denied',
  BlobImmutableDueToPolicy: 'denied',
  BlobImmutableDueToLegalHold: 'denied',
  BlobUsesCustomerSpecifiedEncryption: 'denied',
  BlobDoesNotUseCustomerSpecifiedEncryption: 'denied',
  MetadataTooLarge: 'metadata-too-large',
  BlockCountExceedsLimit: 'object-too-large',
  FeatureNotSupportedForAccount: 'unsupported',
  PendingCopyOperation: 'unavailable',
  ServerBusy: 'throttled',
};

/** The service reads the source of a copy as a client would, and passes on the status that it got. */
function kindOfSourceFailure(status: number): StoreErrorKind {
  if (status === 404 || status === 412 || status === 304 || status === 416) return 'source-changed';
  if (status === 409) return 'archived';
  return status < 500 ? 'unsupported' : 'unavailable';
}

export function serviceError(subject: string, status: number, code = '', explanation = ''): StoreError {
  const kind =
    code === 'CannotVerifyCopySource' ? kindOfSourceFailure(status) : (KIND_OF_CODE[code] ?? kindOfStatus(status));
  // Keep only the first line: the later ones hold the string that was signed.
  const reason = [code, explanation.split('\n')[0]].filter(Boolean).join(': ');
  return new StoreError(kind, `Azure Blob Storage answered HTTP ${status} for ${subject}${reason && ` (${reason})`}`);
}
