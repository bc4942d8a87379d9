// Saves what a form says about one host, and tells whether the config then means that.
import { Failure, orNone, reason } from '../../base/errors';
import { withEditLock } from '../../storage/edit-lock';
import { checkDestination } from '../destination';
import type { Environment } from '../environment';
import { findBlock, findDrift, findLosers, findUsers, type Model, optionFor } from './edit-checks';
import { EDITABLE, type Field, type HostFields, HostFile } from './host-file';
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

/** Each edit is made to the file as it is by then, and changes only the fields that the form has changed. */
export class HostEditor {
  /** These three are as they were when the form was opened. */
  readonly file: string;
  readonly fields: HostFields;
  readonly sharedWith: string[];
  private cleared: Field[] = [];
  private model: Model | undefined;

  /** Without an alias, it can only add a host, to the user's own config. */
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
    this.afresh((file) => file.remove());
  }

  /** How the config differs from what the form said, now that the host has been saved under this name. */
  findConflict(alias: string): string | undefined {
    return this.check((config) => [
      ...findLosers(config, alias, this.cleared),
      ...(this.model ? findDrift(config, alias, this.model) : []),
      ...(this.alias ? findUsers(config, this.alias) : []),
    ]);
  }

  /** What still names the host, now that it has been removed. */
  findRemains(): string | undefined {
    const { alias = '' } = this;
    return this.check((config) => [...findBlock(config, alias), ...findUsers(config, alias)]);
  }

  /** Options on the command line hold only for this run. */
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
    this.afresh((file, config) => {
      const fields = { ...typed };
      for (const name of EDITABLE) if (typed[name] === this.fields[name]) fields[name] = file.fields[name];
      checkFields(fields, config, how !== 'update' || fields.alias !== this.alias);
      const changed = EDITABLE.filter((name) => fields[name] !== file.fields[name]);
      const { alias } = this;
      this.cleared = changed.filter((name) => !fields[name]);
      if (alias !== undefined && how !== 'add')
        [this.model] = orNone(() => [{ host: previewHost(this.savedConfig, { host: alias }), changed }]);
      file[how](fields);
    });
  }

  private afresh(edit: (file: HostFile, config: SshConfig) => void): void {
    withEditLock(this.file, () => {
      const config = new SshConfig(this.environment);
      const file = new HostFile(config, this.alias);
      if (file.path !== this.file)
        throw new Failure(`${this.alias} has moved to ${file.path} meanwhile; start the edit again`);
      edit(file, config);
    });
  }
}
