import { type Destination, formatDestination } from '../ssh/destination';

export const LOCAL = 'local';

/** Where files are: on a remote host, optionally as root through sudo, or on this machine. */
export type Site = (Destination & { sudo?: boolean }) | typeof LOCAL;

export const usesSudo = (site: Site): boolean => site !== LOCAL && site.sudo === true;
export const asRoot = (site: Site): Site => (site === LOCAL ? site : { ...site, sudo: true });

export function asUser(site: Destination & { sudo?: boolean }): Destination {
  const { sudo: _, ...destination } = site;
  return destination;
}

/** The site's name for display, with "(root)" if it uses sudo. */
export const siteLabel = (site: Site): string => `${siteName(site)}${usesSudo(site) ? ' (root)' : ''}`;

export const siteName = (site: Site): string => (site === LOCAL ? site : formatDestination(site));
export const isSameSite = (a: Site, b: Site): boolean => JSON.stringify(a) === JSON.stringify(b);
