import { createMemoryDriver } from '../../src/drivers/memory.js';
import { driverContract } from '../store/contract.js';
import { subject } from './subject.js';

const under = (options, context) => () =>
  subject(options, { ...context, bucket: createMemoryDriver({ multipart: { minPartSize: 16 }, pageSize: 3 }) });

const LIMITS = ['max-requests=100000', 'max-bandwidth=10G', 'max-file-size=1G'];
const RULES = ['rule=deny all elsewhere', 'rule=allow all **', 'deny-by-default'];

driverContract('limits', under(LIMITS));
driverContract('rules', under(RULES, { authorize: async () => true }));
driverContract('trash', under(['trash=7d']));
driverContract('every policy at once', under([...LIMITS, ...RULES, 'trash=7d', 'lock-renames']));
