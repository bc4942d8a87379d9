// The names of a machine's users and groups. SFTP itself has only their numbers.
import { ignore } from '../base/errors';
import type { Attributes } from '../sftp/codec';
import script from './accounts.sh?raw';
import { tryScript } from './helper/script';
import type { StartCommand } from './helper/session';

const MAX_NAMES = 10_000;
const LOOK_UP_SECONDS = 20;
const MAX_ID = 2 ** 32 - 2;

export type AccountKind = 'user' | 'group';

export class Accounts {
  /**
   * Names by id. An id that was looked up and has no name maps to its own digits, so that it is not looked up
   * again.
   */
  private readonly names = { user: new Map<number, string>(), group: new Map<number, string>() };

  constructor(private readonly start: StartCommand | undefined) {}

  /**
   * Caches the owner and group names from the `ls -l` line that an SFTP server sends with a directory entry.
   */
  learn({ uid, gid, size }: Attributes, longName: Buffer): void {
    const { user: users, group: groups } = this.names;
    if (uid === undefined || gid === undefined || (users.has(uid) && groups.has(gid))) return;
    const [, , user, group, length] = longName.toString().split(/ +/, 5);
    // A user or group name with a space in it shifts the columns. Skip such a line, which is recognised by
    // its size column not matching `size`.
    if (!user || !group || length !== `${size}` || users.size + groups.size > MAX_NAMES) return;
    users.set(uid, user);
    groups.set(gid, group);
  }

  /** The cached name of an id, or its number if the name is not known. */
  nameOf(kind: AccountKind, id: number | undefined): string {
    return id === undefined ? '' : (this.names[kind].get(id) ?? `${id}`);
  }

  /** Looks up and caches the names of a file's owner and group. False if neither needed a lookup. */
  async lookUpNames({ uid, gid }: Pick<Attributes, 'uid' | 'gid'>): Promise<boolean> {
    const asking = Object.entries({ user: uid, group: gid }).map(async ([kind, id]) => {
      const names = this.names[kind as AccountKind];
      if (id === undefined || names.has(id) || names.size > MAX_NAMES) return false;
      names.set(id, `${id}`);
      // If the lookup fails, the number is shown in place of the name.
      await this.ask(kind as AccountKind, `${id}`, { isOptional: true }).catch(ignore);
      return true;
    });
    return (await Promise.all(asking)).includes(true);
  }

  /** The id for a name or a number. Undefined if there is no such account, or it cannot be looked up. */
  async idOf(kind: AccountKind, text: string): Promise<number | undefined> {
    if (/^\d+$/.test(text)) return Number(text) <= MAX_ID ? Number(text) : undefined;
    return [...this.names[kind]].find(([, name]) => name === text)?.[0] ?? this.ask(kind, text);
  }

  private async ask(
    kind: AccountKind,
    text: string,
    { isOptional = false } = {},
  ): Promise<number | undefined> {
    const args = [kind === 'user' ? 'passwd' : 'group', text].map((word) => Buffer.from(word));
    const output =
      this.start && (await tryScript(this.start, { script, args, seconds: LOOK_UP_SECONDS, isOptional }));
    const [line = ''] = output?.lines ?? [];
    const [, name, id] = line.match(/^(.+):(\d{1,10})$/) ?? [];
    if (name === undefined) return undefined;
    this.names[kind].set(Number(id), Buffer.from(name, 'latin1').toString());
    return Number(id);
  }
}
