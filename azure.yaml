name: rangeferry
services:
  api:
    host: function
    language: ts
    project: .
    # Only this folder is deployed, with the dependencies that the hook below put into it.
    dist: dist/package
    remoteBuild: false
    hooks:
      prepackage:
        posix:
          shell: sh
          run: npm ci && node scripts/package-app.js
        windows:
          shell: pwsh
          run: npm ci && node scripts/package-app.js
