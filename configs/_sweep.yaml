# Each run of a sweep gets a numbered folder, and records its own config there.
hydra:
  output_subdir: null
  sweep: {dir: "${output_dir}", subdir: "${hydra.job.num}"}
  job: {chdir: false}
  job_logging: {root: {handlers: [console]}, handlers: {file: {delay: true}}}
