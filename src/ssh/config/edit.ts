// Saves the host form to the SSH config, and reports whether the saved config has the intended effect.
import { emptyOnError, Failure, reason } from '../../base/errors';
import { withEditLock } from '../../storage/edit-lock';
import { checkDestination } from '../destination';
import type { Environment } from '../environment';
import { type EditBaseline, findBlock, findDrift, findLosers, findUsers, optionFor } from './edit-checks';
import { EDITABLE, type EditableKeyword, type HostFields, HostFile } from './host-file';
import { SshConfig } from './load';
import { optionNamed } from './options';
import { previewHost } from './resolve';
import { quoteArgument } from './syntax';
import { expandTokens } from './tokens';

export { BLANK_HOST, type HostFields } from './host-file';

function checkFields(fields: HostFields, config: SshConfig, isNewName: boolean): void {
  const { alias } = fields;
  checkDestination({ host: alias });
  if (/[*?!#]/.test(alias)) throw new Failure('a name cannot have *, ?, ! or # in it');
  if (isNewName && config.hosts.has(alias)) throw new Failure(`there is already a host called ${alias}`);
  for (const name of EDITABLE.filter((field) => fields[field])) {
    try {
      if (/\p{Cc}/u.test(fields[name]) || (name === 'HostName' && /\s/.test(fields[name])))
        throw new Failure('it is not valid');
      if (name === 'HostName') expandTokens(fields[name], { h: alias });
      optionNamed(optionFor(name)).parse(quoteArgument(fields[name]), config.environment.variables);
    } catch (error) {
      throw new Failure(`${name}: ${reason(error)}`);
    }
  }
}

/**
 * Each edit re-reads the file under a lock, and changes only the fields that the user changed in the form.
 */
export class HostEditor {
  /** `file`, `fields` and `sharedWith` are as they were when the form was opened. */
  readonly file: string;
  readonly fields: HostFields;
  readonly sharedWith: string[];
  private cleared: EditableKeyword[] = [];
  private baseline: EditBaseline | undefined;

  /** Without an alias, the editor can only add a host to the user's own config. */
  constructor(
    private readonly environment: Environment,
    private readonly alias?: string,
  ) {
    const opened = new HostFile(new SshConfig(environment), alias);
    this.file = opened.path;
    this.fields = opened.fields;
    this.sharedWith = opened.sharedWith;
  }

  add(fields: HostFields): void {
    this.save('add', fields);
  }

  update(fields: HostFields): void {
    this.save('update', fields);
  }

  duplicate(fields: HostFields): void {
    this.save('duplicate', fields);
  }

  remove(): void {
    this.editUnderLock((file) => file.remove());
  }

  /**
   * After a save under `alias`, describes how the effective config differs from the form. Undefined if it
   * does not.
   */
  findConflict(alias: string): string | undefined {
    return this.check((config) => [
      ...findLosers(config, alias, this.cleared),
      ...(this.baseline ? findDrift(config, alias, this.baseline) : []),
      ...(this.alias ? findUsers(config, this.alias) : []),
    ]);
  }

  /** After a removal, describes what still refers to the host. Undefined if nothing does. */
  findRemains(): string | undefined {
    const { alias = '' } = this;
    return this.check((config) => [...findBlock(config, alias), ...findUsers(config, alias)]);
  }

  /** The config without the command line's options, which apply only to this run. */
  private get savedConfig(): SshConfig {
    return new SshConfig({ ...this.environment, options: [] });
  }

  private check(find: (config: SshConfig) => string[]): string | undefined {
    try {
      return find(this.savedConfig).join(', and ') || undefined;
    } catch (error) {
      return reason(error);
    }
  }

  private save(how: 'add' | 'update' | 'duplicate', typed: HostFields): void {
    this.editUnderLock((file, config) => {
      const fields = { ...typed };
      for (const name of EDITABLE) if (typed[name] === this.fields[name]) fields[name] = file.fields[name];
      checkFields(fields, config, how !== 'update' || fields.alias !== this.alias);
      const changed = EDITABLE.filter((name) => fields[name] !== file.fields[name]);
      const { alias } = this;
      this.cleared = changed.filter((name) => !fields[name]);
      if (alias !== undefined && how !== 'add')
        [this.baseline] = emptyOnError(() => [
          { host: previewHost(this.savedConfig, { host: alias }), changed },
        ]);
      file[how](fields);
    });
  }

  private editUnderLock(edit: (file: HostFile, config: SshConfig) => void): void {
    withEditLock(this.file, () => {
      const config = new SshConfig(this.environment);
      const file = new HostFile(config, this.alias);
      if (file.path !== this.file)
        throw new Failure(`${this.alias} has moved to ${file.path} meanwhile; start the edit again`);
      edit(file, config);
    });
  }
}
