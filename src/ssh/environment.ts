import { ignore } from '../base/errors';
import type { Preferences } from '../storage/preferences';
import { type Paths, pathsFor, type Variables } from '../system/paths';

/** What a login is for, as `Match sessiontype` and `Match command` see it. */
export interface SessionKind {
  type: 'shell' | 'exec' | 'subsystem' | 'none';
  command: string;
}

export const SHELL_SESSION: SessionKind = { type: 'shell', command: '' };
export const SFTP_SESSION: SessionKind = { type: 'subsystem', command: 'sftp' };
export const NO_SESSION: SessionKind = { type: 'none', command: '' };

/** Everything outside a host's name that decides how it is reached. */
export interface Environment {
  variables: Variables;
  paths: Paths;
  /** Where the config's commands run, if not in this process's own folder. */
  folder?: string;
  /** As ssh's -F: read instead of both the user's and the system's config. */
  configFile?: string;
  /** As ssh's -o: config lines that come before the files. They do not apply to jump hosts. */
  options: string[];
  transport: Preferences['transport'];
  /** In the deck one login serves every kind, and counts as a shell's. */
  session: SessionKind;
  /** sshdeck's own, where ssh has none. It applies where the config has no ServerAliveInterval. */
  keepAliveSeconds: number;
  /** A ProxyCommand may use the terminal, since nothing of ours is drawn on it. */
  sharesTerminal?: boolean;
  /** A master that the config asks for with ControlPersist is started, and left running. */
  startsMasters?: boolean;
  hidesBanners?: boolean;
  /** Takes the steps of a connection, for -v. It is never given a secret. */
  log(line: string): void;
}

export function environmentFor(variables: Variables, settings: Partial<Environment> = {}): Environment {
  return {
    variables,
    paths: pathsFor(variables),
    options: [],
    transport: 'auto',
    session: SHELL_SESSION,
    keepAliveSeconds: 15,
    log: ignore,
    ...settings,
  };
}
