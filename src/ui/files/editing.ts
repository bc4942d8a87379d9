import { Canceller } from '../../base/async';
import { pathKey } from '../../base/byte-path';
import { Cancelled, Failure, ignore, reason } from '../../base/errors';
import { printable } from '../../base/text';
import type { Located } from '../../files/file-system';
import { asRoot, type Site, siteName } from '../../files/site';
import type { HeldSite, Sites } from '../../files/sites';
import { type SaveOutcome, WatchedEdit } from '../../files/watched-edit';
import { type ServerVersion, WorkingCopy } from '../../files/working-copy';
import { atExit } from '../../system/at-exit';
import { runEditor } from '../../system/editor';
import { nativeText } from '../../system/local-paths';
import { whileBusy } from './busy';
import { askAboutConflict, askRemedy } from './failed-save';
import type { FilesServices } from './services';

const MAX_WATCHED = 100;

/** An editor command that exits this soon has probably handed the file to a window of its own. */
const HANDOVER_MILLISECONDS = 5000;

/** A save was not uploaded, because someone else has changed the remote file. */
class EditConflict extends Failure {
  constructor() {
    super('it was changed on the server');
  }
}

interface Edit {
  name: string;
  held: HeldSite;
  watched: WatchedEdit;
  /** A GUI editor may still have the file open, which we cannot see. */
  mayBeOpen: boolean;
  /** The editor has the terminal now. */
  isInEditor?: boolean;
  /** The last upload failed and the user has been told. Quitting does not retry it behind their back. */
  isPostponed?: boolean;
}

/** Identifies a file, the same whether or not it is accessed as root. */
const keyOf = (site: Site, path: Buffer): string => `${siteName(site)}:${pathKey(path)}`;

const openEditor = ({ screen, environment }: FilesServices, path: string): Promise<boolean> =>
  screen.lend(() => runEditor(path, environment.variables));

/** The deck's messages disappear with it, so this is printed again on the terminal at exit. */
function printLeftovers({ name, watched }: Edit): void {
  const left = watched.working.folder.describeLeftovers();
  if (left) process.stderr.write(`${printable(`sshdeck: the editor of ${name} left ${left}`)}\n`);
}

/** Opens files in the user's editor. A remote file is downloaded, and each save of it is uploaded. */
export class Editor {
  private readonly edits = new Map<string, Edit>();

  constructor(
    private readonly deck: FilesServices,
    private readonly sites: Sites,
  ) {}

  async edit(site: Site, file: Located): Promise<void> {
    const { deck } = this;
    if (!file.fs.isRemote) {
      await openEditor(deck, nativeText(file.path));
      return;
    }
    const edit = await this.begin(site, file);
    const { watched } = edit;
    watched.hasUploaded = false;
    edit.isPostponed = false;
    // While the editor has the terminal, a failure cannot be shown. The save is tried again once it exits.
    watched.onSave = (outcome) => {
      outcome.catch(ignore);
    };
    try {
      const started = performance.now();
      edit.isInEditor = true;
      const hasForked = await openEditor(deck, watched.working.path).finally(() => {
        edit.isInEditor = false;
      });
      const wasQuick = performance.now() - started < HANDOVER_MILLISECONDS;
      if ((await this.saveSomehow(edit)) === 'dropped') {
        this.end(edit);
        return this.sayOutcome(edit, `Your changes to ${edit.name} were dropped.`);
      }
      edit.mayBeOpen ||= hasForked || (wasQuick && !watched.hasUploaded);
      // If nothing was saved, the editor may just have been slow to open its window, so the file stays
      // watched.
      if (!edit.mayBeOpen && watched.hasUploaded) this.end(edit);
    } catch (error) {
      if (watched.working.isEdited) throw this.unsaved(edit, error);
      if (!edit.mayBeOpen) this.end(edit);
      throw error;
    } finally {
      watched.onSave = (outcome) => this.report(edit, outcome);
    }
    const { name } = edit;
    if (watched.hasUploaded) deck.messages.dismiss();
    if (watched.hasUploaded) this.sayOutcome(edit, `Saved ${name}.`);
    else if (edit.mayBeOpen) this.sayOutcome(edit, `Each save of ${name} is uploaded until you quit.`);
    else this.sayOutcome(edit, 'Nothing was changed.');
  }

  busyWith(): string[] {
    return [...this.edits.values()]
      .filter(({ mayBeOpen, watched }) => mayBeOpen || watched.working.isEdited)
      .map(({ name, watched, isPostponed }) =>
        isPostponed
          ? `Your version of ${name} has not been uploaded. It stays in ${watched.working.path}.`
          : `Later saves of ${name} will not be uploaded. They will be in ${watched.working.path}.`,
      );
  }

  /**
   * Uploads pending saves. A working copy stays on disk if an editor may still save to it, or its last upload
   * failed.
   */
  async close(): Promise<void> {
    const closing = [...this.edits.values()].map(async (edit) => {
      const { working } = edit.watched;
      const note = printable(
        `sshdeck: your version of ${edit.name} was not uploaded; it is in ${working.path}`,
      );
      // A signal can end the deck while the editor is running. Keep the working copy's folder in that case,
      // since the editor may still write a recovery file there.
      if (edit.isInEditor) edit.mayBeOpen = true;
      const cancel = atExit(() => {
        const { isEdited } = working;
        working.leave();
        if (isEdited) process.stderr.write(`${note}\n`);
        printLeftovers(edit);
      });
      // If this last upload fails, the local working copy is kept, and the exit handler above tells the user
      // where it is.
      if (!edit.isPostponed) await edit.watched.save(new Canceller().signal).catch(ignore);
      edit.watched.stop();
      if (edit.mayBeOpen || working.isEdited) return;
      cancel();
      this.end(edit);
    });
    await Promise.all(closing);
  }

  private sayOutcome({ watched, mayBeOpen }: Edit, outcome: string): void {
    const { folder } = watched.working;
    // Do not mention leftovers while an editor may be open, since its swap file is expected.
    const left = mayBeOpen ? undefined : folder.describeLeftovers();
    const earlier = folder.describeEarlierLeftovers();
    const sentences = [outcome];
    if (left) sentences.push(`The editor left ${left}.`);
    if (earlier) sentences.push(`An earlier edit left ${earlier}.`);
    this.deck.messages.say(sentences.join(' '));
  }

  private async begin(site: Site, file: Located): Promise<Edit> {
    const name = file.fs.describe(file.path);
    const earlier = this.edits.get(keyOf(site, file.path));
    if (earlier) {
      this.redirect(earlier, site);
      await whileBusy(this.deck, 'Fetching', (signal) => earlier.watched.refresh(signal));
      return earlier;
    }
    const oldest = [...this.edits.values()].find(
      ({ mayBeOpen, watched }) => !mayBeOpen && !watched.working.isEdited,
    );
    if (this.edits.size >= MAX_WATCHED && !oldest)
      throw new Failure(`edit ${name}: ${MAX_WATCHED} files are being watched already`);
    if (this.edits.size >= MAX_WATCHED && oldest) this.end(oldest);
    const working = await whileBusy(this.deck, 'Fetching', (signal) =>
      WorkingCopy.fetch(file, this.sites.local, signal),
    );
    const edit = { name, held: this.sites.hold(site), watched: new WatchedEdit(working), mayBeOpen: false };
    this.edits.set(keyOf(site, file.path), edit);
    return edit;
  }

  private async saveSomehow(edit: Edit): Promise<'kept' | 'dropped'> {
    const { working } = edit.watched;
    for (;;) {
      try {
        return await this.saveOrAsk(edit);
      } catch (error) {
        const isUsersChoice = error instanceof Cancelled || error instanceof EditConflict;
        const remedy = isUsersChoice
          ? undefined
          : await askRemedy(this.deck, working.remote, error, working.path);
        if (!remedy) throw error;
        if (remedy === 'as root') this.redirect(edit, asRoot(edit.held.site));
        else if (remedy !== 'again') this.redirect(edit, edit.held.site, remedy.elsewhere);
      }
    }
  }

  /** Sends later saves through `site` (for example as root) and, if `newPath` is given, to that path. */
  private redirect(edit: Edit, site: Site, newPath?: Buffer): void {
    const { working } = edit.watched;
    const held = this.sites.hold(site);
    this.edits.delete(keyOf(site, working.remote.path));
    working.redirect(held.fs, newPath);
    edit.held.release();
    Object.assign(edit, { held, name: held.fs.describe(working.remote.path) });
    this.edits.set(keyOf(site, working.remote.path), edit);
  }

  private async saveOrAsk(edit: Edit): Promise<'kept' | 'dropped'> {
    const { deck } = this;
    const { watched } = edit;
    let toOverwrite: ServerVersion | undefined;
    for (;;) {
      const outcome = await whileBusy(deck, 'Uploading', (signal) => watched.save(signal, toOverwrite));
      if (outcome === 'saved' || outcome === 'unchanged') return 'kept';
      const choice = await askAboutConflict(deck, watched.working.remote, toOverwrite !== undefined);
      if (!choice) throw new EditConflict();
      if (choice === 'drop') return 'dropped';
      toOverwrite = choice === 'overwrite' ? outcome.conflict : undefined;
      if (choice !== 'overwrite') this.redirect(edit, edit.held.site, choice.elsewhere);
    }
  }

  /**
   * Reports the outcome of a save in the background. It opens no dialog, since the user may be anywhere in
   * the deck by now.
   */
  private report(edit: Edit, saving: Promise<SaveOutcome>): void {
    const { messages } = this.deck;
    edit.mayBeOpen = true;
    const tell = (outcome: SaveOutcome): void => {
      if (outcome !== 'saved' && outcome !== 'unchanged') throw new EditConflict();
      edit.isPostponed = false;
      if (outcome === 'saved') messages.say(`Saved ${edit.name}.`);
    };
    saving.then(tell).catch((error: unknown) => messages.report(this.unsaved(edit, error)));
  }

  private unsaved(edit: Edit, error: unknown): Failure {
    const { name, watched } = edit;
    edit.isPostponed = true;
    const again = `${this.deck.keymap.keyFor('files', 'edit')} on the file opens it again`;
    return new Failure(
      `save ${name}: ${reason(error)}; your version is in ${watched.working.path}, and ${again}`,
    );
  }

  private end(edit: Edit): void {
    const { held, watched } = edit;
    this.edits.delete(keyOf(held.site, watched.working.remote.path));
    watched.stop();
    watched.working.discard();
    if (watched.working.folder.describeLeftovers()) atExit(() => printLeftovers(edit));
    held.release();
  }
}
