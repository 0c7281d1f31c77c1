import { createMemoryDriver } from '../../src/drivers/memory.js';
import { withWrappers } from '../../src/store/wrappers/index.js';
import { driverContract } from '../store/contract.js';
import { open, recordingLog } from '../store/helpers.js';

const layered = (overrides, prefix) => ({
  driver: withWrappers(createMemoryDriver(overrides), { prefix, log: recordingLog(), timeout: 60_000 }),
});

driverContract('mem://', () => open('mem://'));

driverContract('memory that ignores every condition, under a prefix', () =>
  layered(
    {
      conditions: { put: false, completeUpload: false, copyTarget: false, copySource: false, delete: false },
      multipart: { minPartSize: 16, partCopy: 'whole', detailsAtCompletion: true },
      pageSize: 3,
      maxDeleteBatch: 5,
      detailsInListings: true,
    },
    'some/prefix/',
  ),
);
