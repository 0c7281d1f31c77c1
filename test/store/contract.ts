export { driverContract, readContract } from '../contract/index.js';
