// Stands in for '@azure/functions-core', the module through which Azure's Node worker meets an app.
import { randomUUID } from 'node:crypto';
import Module from 'node:module';
import { lazyModule } from './lazy-module.js';

export interface LogEntry {
  /** 'trace', 'debug', 'information', 'warning' or 'error'. */
  level: string;
  functionName: string;
  message: string;
}
export type Log = (entry: LogEntry) => void;

export interface Binding {
  name: string;
  type: string;
  route?: string;
  methods?: string[];
  authLevel?: string;
  schedule?: string;
  runOnStartup?: boolean;
}

export interface HttpData {
  method?: string;
  url?: string;
  params?: Record<string, string>;
  statusCode?: string;
  headers?: Record<string, string>;
  body?: TypedData;
}

/** A value on its way between the host and a function. One field is set. */
export interface TypedData {
  string?: string;
  json?: string;
  int?: number;
  double?: number;
  bytes?: Uint8Array;
  http?: HttpData;
}

interface Metadata {
  name: string;
  bindings: Record<string, Binding>;
}

export interface AppFunction extends Metadata {
  trigger: Binding;
  handler: unknown;
}

interface ProgrammingModel {
  getInvocationModel(invocation: object): {
    getArguments(): Promise<{ context: unknown; inputs: unknown[] }>;
    invokeFunction(context: unknown, inputs: unknown[], handler: unknown): Promise<unknown>;
    getResponse(context: unknown, result: unknown): Promise<{ returnValue?: TypedData | null }>;
  };
}

type TriggerType = 'orchestrationTrigger' | 'activityTrigger' | 'httpTrigger' | 'timerTrigger';

// A module registers its functions only when first imported, so all hosts in a process share these.
const functions = new Map<string, AppFunction>();
let model: ProgrammingModel | undefined;
let installed = false;

const core = {
  version: '3.0.0',
  hostVersion: '4.0.0',
  log(): void {},
  setProgrammingModel(value: ProgrammingModel): void {
    model = value;
  },
  registerFunction(metadata: Metadata, handler: unknown): void {
    const key = metadata.name.toLowerCase();
    const trigger = Object.values(metadata.bindings).find(({ type }) => type.endsWith('Trigger'));
    if (!trigger) throw new Error(`Function '${metadata.name}' has no trigger.`);
    if (functions.has(key)) throw new Error(`Two functions are named '${metadata.name}'. Rename one.`);
    functions.set(key, { ...metadata, trigger, handler });
  },
  registerHook(name: string): never {
    throw new Error(`The local host does not run hooks, and the app registers one for '${name}'.`);
  },
};

/** Most of the time that the Durable SDK takes to load goes to these. Only its client uses them, which a run does not. */
const CLIENT_ONLY = new Set(['axios', 'validator', '@opentelemetry/api', 'lodash/cloneDeep']);
const SDK_CLIENT = /durable-functions[\\/]lib[\\/]src[\\/]durableClient[\\/]/;

function installCore(): void {
  if (installed) return;
  installed = true;
  // eslint-disable-next-line @typescript-eslint/unbound-method -- called with its own module below
  const original = Module.prototype.require;
  Module.prototype.require = function (this: Module, id: string): unknown {
    if (id === '@azure/functions-core') return core;
    const load = (): unknown => original.call(this, id);
    return CLIENT_ONLY.has(id) && SDK_CLIENT.test(this.filename) ? lazyModule(load) : load();
  };
}

/** The functions of a loaded app, called through the real programming model. */
export class App {
  private constructor(
    private readonly model: ProgrammingModel,
    private readonly log: Log,
  ) {}

  static async load(load: () => Promise<unknown>, log: Log = () => {}): Promise<App> {
    installCore();
    await load();
    if (!model) {
      throw new Error('The app registered no functions. Import it only inside load(), never before it.');
    }
    return new App(model, log);
  }

  all(type: TriggerType): AppFunction[] {
    return [...functions.values()].filter(({ trigger }) => trigger.type === type);
  }

  get(type: TriggerType, name: string): AppFunction {
    const found = functions.get(name.toLowerCase());
    if (found?.trigger.type !== type) throw new Error(`The app has no ${type} function named '${name}'.`);
    return found;
  }

  /** Calls a function once. `data` is for its trigger; `extraInputs` are keyed by binding name. */
  async invoke(
    fn: AppFunction,
    data: TypedData,
    extraInputs: { name: string; data: TypedData }[] = [],
  ): Promise<TypedData> {
    const invocation = this.model.getInvocationModel({
      invocationId: randomUUID(),
      metadata: fn,
      request: { inputData: [{ name: fn.trigger.name, data }, ...extraInputs], triggerMetadata: {} },
      log: (level: string, _category: string, message: string) =>
        this.log({ level, functionName: fn.name, message }),
    });
    const { context, inputs } = await invocation.getArguments();
    const result = await invocation.invokeFunction(context, inputs, fn.handler);
    return (await invocation.getResponse(context, result)).returnValue ?? {};
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function toJson(value: unknown): string {
  return JSON.stringify(value) ?? 'null';
}

/** What an orchestrator sees of a function's return value. */
export function valueOf(data: TypedData): unknown {
  if (data.json !== undefined) return JSON.parse(data.json);
  if (data.bytes) return Buffer.from(data.bytes).toString('base64');
  return data.string ?? data.int ?? data.double ?? null;
}
