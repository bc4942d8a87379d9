export const TABS = ['hosts', 'shells', 'files', 'tunnels', 'capsule'] as const;
export type Tab = (typeof TABS)[number];
