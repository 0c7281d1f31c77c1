// What `import 'bucketmount/react'` gives.
export type Theme = 'light' | 'dark' | 'system';
