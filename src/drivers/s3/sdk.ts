// The SDK is CommonJS. `import` would scan all of it for its exports first, which delays every mount.
import { createRequire } from 'node:module';
import type * as S3 from '@aws-sdk/client-s3';

// The SDK's warning about future Node versions would be printed in the middle of our own output.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

export const sdk = createRequire(import.meta.url)('@aws-sdk/client-s3') as typeof S3;
