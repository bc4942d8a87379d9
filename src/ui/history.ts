import { join } from 'node:path';
import * as z from 'zod/mini';
import { withEditLock } from '../storage/edit-lock';
import { StateFile } from '../storage/state-file';

const MAX_HISTORY = 200;

const names = z._default(z.array(z.string()), []);
/**
 * `hostsWithShells` are the hosts that may have persistent shells waiting. `offers` are the one-time hints
 * that have been shown.
 */
const schema = z.object({
  hosts: names,
  typedHosts: names,
  capsules: names,
  hostsWithShells: names,
  offers: names,
  commands: names,
  /** The last answers in the sync form, for each pair of folders. */
  syncs: z._default(
    z.array(z.object({ folders: z.string(), answers: z.record(z.string(), z.string()) })),
    [],
  ),
});
type Lists = z.infer<typeof schema>;
type NameList = Exclude<keyof Lists, 'syncs'>;

/** Recently used hosts, commands and so on, newest first. */
export class History {
  lists: Lists = schema.parse({});
  private readonly file: StateFile<Lists>;
  private hasComplained = false;

  constructor(
    stateFolder: string,
    private readonly onProblem: (error: unknown) => void,
  ) {
    this.file = new StateFile(join(stateFolder, 'history.json'), schema);
    this.update(undefined);
  }

  remember(list: NameList, item: string): void {
    this.update((lists) => ({
      ...lists,
      [list]: [item, ...lists[list].filter((other) => other !== item)].slice(0, MAX_HISTORY),
    }));
  }

  forget(list: NameList, item: string): void {
    this.update((lists) => ({ ...lists, [list]: lists[list].filter((other) => other !== item) }));
  }

  answersFor(folders: string): Record<string, string> {
    this.update(undefined);
    return this.lists.syncs.find((sync) => sync.folders === folders)?.answers ?? {};
  }

  rememberAnswers(folders: string, answers: Record<string, string>): void {
    this.update((lists) => {
      const others = lists.syncs.filter((sync) => sync.folders !== folders);
      return { ...lists, syncs: [{ folders, answers }, ...others].slice(0, MAX_HISTORY) };
    });
  }

  /**
   * Re-reads the file, since another deck may have added to it, and then applies `change`. A file that cannot
   * be read is not overwritten.
   */
  private update(change: ((lists: Lists) => Lists) | undefined): void {
    const before = this.lists;
    try {
      if (!change) {
        this.lists = this.file.read() ?? before;
        return;
      }
      withEditLock(this.file.path, () => {
        this.lists = change(this.file.read() ?? before);
        this.file.write(this.lists, { durable: false });
      });
    } catch (error) {
      this.lists = change?.(before) ?? before;
      if (!this.hasComplained) this.onProblem(error);
      this.hasComplained = true;
    }
  }
}
