import { type Destination, formatDestination } from '../ssh/destination';

export const LOCAL = 'local';

/** Where files are: on a host, or on this machine. */
export type Site = Destination | typeof LOCAL;

export const siteName = (site: Site): string => (site === LOCAL ? site : formatDestination(site));
export const isSameSite = (a: Site, b: Site): boolean => JSON.stringify(a) === JSON.stringify(b);
