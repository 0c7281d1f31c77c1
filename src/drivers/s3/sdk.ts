// The SDK is CommonJS. `import` would scan all of it for its exports first, which delays the library.
// In the bundle, scripts/bundle.js turns each `require` here into an import.
import { createRequire } from 'node:module';
import type * as S3 from '@aws-sdk/client-s3';

type Profiles = Partial<Record<string, Partial<Record<string, string>>>>;

interface SharedConfig {
  getProfileName(init: { profile?: string }): string;
  loadSharedConfigFiles(init: { ignoreCache: boolean }): Promise<{ configFile: Profiles; credentialsFile: Profiles }>;
}

// The SDK's warning about future Node versions would be printed in the middle of our own output.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

const require = createRequire(import.meta.url);

export const sdk = require('@aws-sdk/client-s3') as typeof S3;

/** The SDK's own copy, so that we read the same files as it does, in the same way. */
const sharedConfig = createRequire(require.resolve('@aws-sdk/client-s3'))('@smithy/core/config') as SharedConfig;

export async function profileSetting(profile: string | undefined, key: string): Promise<string | undefined> {
  const name = sharedConfig.getProfileName({ profile });
  const { configFile, credentialsFile } = await sharedConfig.loadSharedConfigFiles({ ignoreCache: true });
  return credentialsFile[name]?.[key] ?? configFile[name]?.[key];
}
