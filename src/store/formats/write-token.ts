/** The metadata entry that holds a write's unique token, by which a retry knows its own earlier write. */
export const TOKEN_NAME = 'bucketmount';
