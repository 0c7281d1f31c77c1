export { driverContract, readContract } from '../../src/library/contract/index.js';
