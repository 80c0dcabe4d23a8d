"""The works that a paragraph of methods may cite."""

_WORKS = {
    "Abril-Pla et al. (2023)": "Abril-Pla O, Andreani V, Carroll C, et al. (2023). PyMC: a modern, "
    "and comprehensive probabilistic programming framework in Python. PeerJ Computer Science 9, "
    "e1516.",
    "Biernacki et al. (2000)": "Biernacki C, Celeux G, Govaert G (2000). Assessing a mixture model "
    "for clustering with the integrated completed likelihood. IEEE Transactions on Pattern "
    "Analysis and Machine Intelligence 22, 719–725.",
    "Binder (1983)": "Binder DA (1983). On the variances of asymptotically normal estimators from "
    "complex surveys. International Statistical Review 51, 279–292.",
    "Bolck et al. (2004)": "Bolck A, Croon M, Hagenaars J (2004). Estimating latent structure "
    "models with categorical variables: one-step versus three-step estimators. Political Analysis "
    "12, 3–27.",
    "Brown and Forsythe (1974)": "Brown MB, Forsythe AB (1974). Robust tests for the equality of "
    "variances. Journal of the American Statistical Association 69, 364–367.",
    "CLSI EP05": "CLSI EP05. Evaluation of precision of quantitative measurement procedures.",
    "Cole and Green (1992)": "Cole TJ, Green PJ (1992). Smoothing reference centile curves: the "
    "LMS method and penalized likelihood. Statistics in Medicine 11, 1305–1319.",
    "Fernández et al. (2016)": "Fernández D, Arnold R, Pledger S (2016). Mixture-based clustering "
    "for the ordered stereotype model. Computational Statistics & Data Analysis 93, 46–75.",
    "Goodman (1974)": "Goodman LA (1974). Exploratory latent structure analysis using both "
    "identifiable and unidentifiable models. Biometrika 61, 215–231.",
    "Graybill and Wang (1980)": "Graybill FA, Wang CM (1980). Confidence intervals on nonnegative "
    "linear combinations of variances. Journal of the American Statistical Association 75, "
    "869–873.",
    "Hoffman and Gelman (2014)": "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively "
    "setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning Research 15, "
    "1593–1623.",
    "Hurvich and Tsai (1989)": "Hurvich CM, Tsai CL (1989). Regression and time series model "
    "selection in small samples. Biometrika 76, 297–307.",
    "ISO 13528": "ISO 13528. Statistical methods for use in proficiency testing by interlaboratory "
    "comparison.",
    "ISO 5725-2": "ISO 5725-2. Accuracy (trueness and precision) of measurement methods and "
    "results. Part 2: Basic method for the determination of repeatability and reproducibility of a "
    "standard measurement method.",
    "Jiao, Song, Xue and Yan (2024)": "Jiao J, Song W, Xue Y, Yan J (2024). Heteroscedastic growth "
    "curve modeling with shape-restricted splines. The New England Journal of Statistics in Data "
    "Science.",
    "Jones and Pewsey (2009)": "Jones MC, Pewsey A (2009). Sinh-arcsinh distributions. Biometrika "
    "96, 761–780.",
    "Matechou et al. (2016)": "Matechou E, Liu I, Fernández D, Farias M, Gjelsvik B (2016). "
    "Biclustering models for two-mode ordinal data. Psychometrika 81, 611–624.",
    "Preedalikit et al. (2023)": "Preedalikit K, Fernández D, Liu I, McMillan L, Nai Ruscone M, "
    "Costilla R (2023). Row mixture-based clustering with covariates for ordinal responses. "
    "Advances in Data Analysis and Classification.",
    "Rao and Wu (1988)": "Rao JNK, Wu CFJ (1988). Resampling inference with complex survey data. "
    "Journal of the American Statistical Association 83, 231–241.",
    "Rigby and Stasinopoulos (2004)": "Rigby RA, Stasinopoulos DM (2004). Smooth centile curves "
    "for skew and kurtotic data modelled using the Box-Cox power exponential distribution. "
    "Statistics in Medicine 23, 3053–3076.",
    "Rigby and Stasinopoulos (2005)": "Rigby RA, Stasinopoulos DM (2005). Generalized additive "
    "models for location, scale and shape. Applied Statistics 54, 507–554.",
    "Rigby and Stasinopoulos (2006)": "Rigby RA, Stasinopoulos DM (2006). Using the Box-Cox t "
    "distribution in GAMLSS to model skewness and kurtosis. Statistical Modelling 6, 209–229.",
    "Samejima (1969)": "Samejima F (1969). Estimation of latent ability using a response pattern "
    "of graded scores. Psychometrika Monograph Supplement 17.",
    "Stephens (2000)": "Stephens M (2000). Dealing with label switching in mixture models. Journal "
    "of the Royal Statistical Society B 62, 795–809.",
    "Vehtari et al. (2021)": "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of "
    "MCMC. Bayesian Analysis 16, 667–718.",
    "Wang and Zhang (2024)": "Wang X, Zhang J (2024). Assessing aquatic toxicity assessment via a "
    "clustered variance model. The Annals of Applied Statistics.",
}


def cited_in(text: str) -> list[str]:
    return [entry for name, entry in _WORKS.items() if name in text]
