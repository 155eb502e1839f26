process ZEROEST_ESTIMATE {
    tag "$meta.id"
    label 'process_medium'

    // Built by `make docker`. With no dot before a slash, a pipeline would add its registry's name.
    container 'zeroest.local/zeroest:latest'

    input:
    tuple val(meta), path(bed, stageAs: 'study/*'), path(bim, stageAs: 'study/*'), path(fam, stageAs: 'study/*'), path(pheno, stageAs: 'pheno/*'), path(covar, stageAs: 'covar/*')
    tuple val(meta2), path(ref_bed, stageAs: 'panel/*'), path(ref_bim, stageAs: 'panel/*'), path(ref_fam, stageAs: 'panel/*')

    output:
    tuple val(meta), path("*.h2.tsv"), emit: tsv
    tuple val(meta), path("*.json")  , emit: json
    tuple val(meta), path("*.hsq")   , emit: hsq
    tuple val(meta), path("*.log")   , emit: log
    tuple val(meta), path("*.html")  , emit: report, optional: true
    tuple val(meta), path("*.samples.tsv"), emit: samples
    tuple val("${task.process}"), val('zeroest'), eval("zeroest --version | sed 's/^zeroest //'"), emit: versions_zeroest, topic: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def panel = ref_bed ? "--ref-bed ${ref_bed} --ref-bim ${ref_bim} --ref-fam ${ref_fam}" : ''
    def covariates = covar ? "--covar ${covar}" : ''
    def memory = task.memory ? "--memory ${task.memory.toMega()}" : ''
    """
    zeroest estimate \\
        --bed ${bed} --bim ${bim} --fam ${fam} \\
        ${panel} \\
        --pheno ${pheno} \\
        ${covariates} \\
        --threads ${task.cpus} \\
        ${memory} \\
        --out '${prefix}' \\
        ${args}
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch '${prefix}.h2.tsv' '${prefix}.json' '${prefix}.hsq' '${prefix}.log' '${prefix}.samples.tsv'
    """
}
