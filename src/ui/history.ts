import { join } from 'node:path';
import * as z from 'zod/mini';
import { withEditLock } from '../storage/edit-lock';
import { StateFile } from '../storage/state-file';

const MAX_HISTORY = 200;

const names = z._default(z.array(z.string()), []);
/** `hostsWithShells` may have persistent shells waiting. `offers` are those that are made only once, and have been. */
const schema = z.object({
  hosts: names,
  typedHosts: names,
  capsules: names,
  hostsWithShells: names,
  offers: names,
});
type Lists = z.infer<typeof schema>;

/** What was used lately, newest first. */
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

  remember(list: keyof Lists, item: string): void {
    this.update((lists) => ({
      ...lists,
      [list]: [item, ...lists[list].filter((other) => other !== item)].slice(0, MAX_HISTORY),
    }));
  }

  forget(list: keyof Lists, item: string): void {
    this.update((lists) => ({ ...lists, [list]: lists[list].filter((other) => other !== item) }));
  }

  /** It is read again first, since another deck may have added to it. One that cannot be read is not written. */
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
