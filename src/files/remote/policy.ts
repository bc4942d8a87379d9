// Finds out which kinds of change an SFTP server allows. Each is tried on a path that does not exist, which
// changes nothing: "permission denied" or "unsupported" means that it is forbidden, and any other answer that
// it is allowed.
import { randomBytes } from 'node:crypto';
import { joinPath } from '../../base/byte-path';
import type { SftpClient } from '../../sftp/client';
import { OPEN, StatusError } from '../../sftp/codec';
import type { Lanes } from './lanes';
import { POSIX_RENAME } from './rename';

const TRIALS = {
  rename: (client, absent) =>
    client.supports(POSIX_RENAME)
      ? client.posixRename(absent(), absent())
      : client.rename(absent(), absent()),
  create: (client, absent) => client.open(joinPath(absent(), 'x'), OPEN.write | OPEN.create | OPEN.exclusive),
  remove: (client, absent) => client.remove('remove', absent()),
  rmdir: (client, absent) => client.remove('rmdir', absent()),
  mkdir: (client, absent) => client.mkdir(joinPath(absent(), 'x'), {}),
  setstat: (client, absent) => client.setstat('setstat', absent(), {}),
} satisfies Record<string, (client: SftpClient, absent: () => Buffer) => Promise<unknown>>;

type Change = keyof typeof TRIALS;

export class ServerPolicy {
  private readonly verdicts = new Map<Change, Promise<boolean>>();

  constructor(private readonly lanes: Lanes) {}

  allows(change: Change): Promise<boolean> {
    const verdict = this.verdicts.get(change) ?? this.try(change);
    this.verdicts.set(change, verdict);
    return verdict;
  }

  /**
   * Whether every kind of change is allowed. For a gateway this is false without a test, since a gateway
   * might create the missing folders in the test's path and so change something.
   */
  async allowsAll(): Promise<boolean> {
    if (!(await this.lanes.main()).client.hasRealFiles) return false;
    return (await Promise.all((Object.keys(TRIALS) as Change[]).map((change) => this.allows(change)))).every(
      Boolean,
    );
  }

  private async try(change: Change): Promise<boolean> {
    const absent = (): Buffer => Buffer.from(`.sshdeck-${randomBytes(8).toString('hex')}`);
    try {
      await TRIALS[change]((await this.lanes.main()).client, absent);
      return true;
    } catch (error) {
      if (error instanceof StatusError) return error.code !== 'EACCES' && error.code !== 'ENOTSUP';
      this.verdicts.delete(change);
      throw error;
    }
  }
}
