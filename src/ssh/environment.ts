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
  /** The working directory for the config's commands. Defaults to this process's. */
  folder?: string;
  /** As ssh's -F: read instead of both the user's and the system's config. */
  configFile?: string;
  /** As ssh's -o: config lines that come before the files. They do not apply to jump hosts. */
  options: string[];
  transport: Preferences['transport'];
  /** The deck uses one login for every kind of session, and matches it as a shell. */
  session: SessionKind;
  /**
   * The keep-alive interval for hosts whose config has no ServerAliveInterval. ssh itself has no such
   * default.
   */
  keepAliveSeconds: number;
  /** A ProxyCommand may use the terminal, since sshdeck is not drawing on it. */
  sharesTerminal?: boolean;
  /** If the config asks for a master with ControlPersist, start one and leave it running. */
  startsMasters?: boolean;
  hidesBanners?: boolean;
  /** Logs a step of connecting, for -v. It is never given a secret. */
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
