import type { Scope } from './keys/bindings';

export const TABS = ['hosts', 'shells', 'files', 'tunnels', 'capsule'] as const;
export type Tab = (typeof TABS)[number];

export const HOME_SCOPES: Record<Tab, Scope> = {
  hosts: 'hosts',
  shells: 'shell',
  files: 'files',
  tunnels: 'tunnels',
  capsule: 'capsule',
};
