/** Stands in for a CommonJS module, and loads it when it is first called or asked for anything. */
export function lazyModule(load: () => unknown): unknown {
  let loaded: unknown;
  const real = (): CallableFunction => (loaded ??= load()) as CallableFunction;
  return new Proxy(() => undefined, {
    get: (_, name): unknown => Reflect.get(real(), name),
    apply: (_, self, args): unknown => Reflect.apply(real(), self, args),
  });
}
