/** What an Entra ID token must be for. It has a file of its own so that naming it loads no SDK. */
export const TOKEN_SCOPE = 'https://storage.azure.com/.default';
